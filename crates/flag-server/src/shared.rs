//! What every handler has.

use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use axum::response::Response;
use tokio::sync::watch;

use crate::access::Access;
use crate::metrics::RequestMetrics;
use crate::refusal::{Cause, Refusal};
use crate::streams::Streams;

pub(crate) struct Shared {
    pub(crate) access: SharedAccess,
    pub(crate) has_page: bool,
    pub(crate) streams: Streams,
    /// For requests that belong to no environment.
    pub(crate) metrics: RequestMetrics,
}

pub(crate) type Answer = Result<Response, Refusal>;

impl Shared {
    /// Where a request counts that belongs to no environment. A server with one has no others.
    pub(crate) fn general_metrics<'a>(&'a self, access: &'a Access) -> &'a RequestMetrics {
        match access.directory.unnamed() {
            Some(only) => &only.state.metrics.requests,
            None => &self.metrics,
        }
    }

    pub(crate) fn count_refusal(&self, cause: Cause) {
        self.general_metrics(&self.access.get()).count_refusal(cause);
    }
}

/// The rules of access, which can change while the server runs.
#[derive(Clone, Default)]
pub(crate) struct SharedAccess {
    current: Arc<ArcSwap<Access>>,
    changes: watch::Sender<()>,
}

impl SharedAccess {
    pub(crate) fn get(&self) -> Guard<Arc<Access>> {
        self.current.load()
    }

    pub(crate) fn change(&self, change: impl FnOnce(&mut Access)) {
        // The sender's lock makes changes take turns.
        self.changes.send_modify(|()| {
            let mut access = Access::clone(&self.get());
            change(&mut access);
            self.current.store(Arc::new(access));
        });
    }

    pub(crate) fn watch(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }
}
