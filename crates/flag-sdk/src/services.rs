//! The faults of what the client uses beside its sources. They say nothing about the flags, so
//! they are kept apart from the sources' errors.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, SystemTime};

use flag_repo::{Error, ErrorKind, Status};
use tokio::time::Instant;

use crate::lock;

/// A service that fails on and off is not warned of in the same words again within this time.
const QUIET_TIME: Duration = Duration::from_secs(60);

/// What the client asks of a service.
#[derive(Clone, Copy)]
pub(crate) enum Request {
    LoadAssignments,
    SaveAssignments,
    DeliverEvents,
    ResolveGroups,
}

pub(crate) struct Services {
    /// The sticky store, the sender and the group resolver.
    pub(crate) all: [Service; 3],
    latest_error: Mutex<Option<(Error, SystemTime)>>,
    /// It is called with each warning.
    pub(crate) on_news: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

pub(crate) struct Service {
    pub(crate) name: &'static str,
    pub(crate) errors: AtomicU64,
    /// A bit for each [`Request`] whose last try failed. An outage lasts while any is set.
    failing: AtomicU8,
    warnings: Mutex<Warnings>,
}

#[derive(Default)]
struct Warnings {
    /// Whether the outage at hand has been warned of.
    is_announced: bool,
    recent: Vec<(Error, Instant)>,
}

impl Default for Services {
    fn default() -> Self {
        let all = ["sticky_store", "sender", "group_resolver"].map(|name| {
            let (errors, failing, warnings) = Default::default();
            Service { name, errors, failing, warnings }
        });
        Self { all, latest_error: Mutex::default(), on_news: OnceLock::new() }
    }
}

impl Services {
    /// Notes how a request went, and hands its result on.
    pub(crate) fn note<T>(&self, request: Request, result: Result<T, Error>) -> Result<T, Error> {
        let [sticky_store, sender, group_resolver] = &self.all;
        let (service, failure) = match request {
            Request::LoadAssignments => (sticky_store, "cannot load sticky assignments"),
            Request::SaveAssignments => (sticky_store, "cannot save sticky assignments"),
            Request::DeliverEvents => (sender, "cannot deliver events"),
            Request::ResolveGroups => (group_resolver, "cannot resolve saved groups"),
        };
        let result = result.map_err(|error| error.at(failure));
        match &result {
            Ok(_) => service.succeeded(request),
            Err(error) => {
                *lock(&self.latest_error) = Some((error.clone(), SystemTime::now()));
                let is_news = service.failed(request, error);
                if is_news && let Some(tell) = self.on_news.get() {
                    tell();
                }
            }
        }
        result
    }

    /// Makes a service's error the status's latest, if it is.
    pub(crate) fn add_latest_error(&self, status: &mut Status) {
        if let Some((error, time)) = &*lock(&self.latest_error)
            && Some(*time) >= status.last_error_at
        {
            (status.last_error, status.last_error_at) = (Some(error.clone()), Some(*time));
        }
    }
}

impl Service {
    /// Returns whether it warned.
    fn failed(&self, request: Request, error: &Error) -> bool {
        self.errors.fetch_add(1, Ordering::Relaxed);
        // A store that refuses one user's assignments is working.
        let is_outage =
            !matches!((request, error.kind()), (Request::SaveAssignments, ErrorKind::Refused));
        if is_outage {
            self.failing.fetch_or(1 << request as u8, Ordering::Relaxed);
        }
        let is_due = lock(&self.warnings).note_if_due(error, is_outage);
        if is_due {
            tracing::warn!(service = self.name, %error, "a service of the flag client has a fault");
        } else {
            tracing::debug!(service = self.name, %error, "a service still has a fault");
        }
        is_due
    }

    fn succeeded(&self, request: Request) {
        let bit = 1 << request as u8;
        if self.failing.load(Ordering::Relaxed) & bit == 0 {
            return;
        }
        let has_recovered = self.failing.fetch_and(!bit, Ordering::Relaxed) == bit;
        if has_recovered && std::mem::take(&mut lock(&self.warnings).is_announced) {
            tracing::info!(service = self.name, "the service works again");
        }
    }
}

impl Warnings {
    /// Notes a warning of `error` if one is due, and returns whether it is.
    fn note_if_due(&mut self, error: &Error, is_outage: bool) -> bool {
        self.recent.retain(|(_, time)| time.elapsed() < QUIET_TIME);
        let is_repeat = if is_outage {
            self.recent.iter().any(|(recent, _)| recent == error)
        } else {
            // Refusals can each name another user, and have no end to wait for.
            !self.recent.is_empty()
        };
        if self.is_announced || is_repeat {
            return false;
        }
        self.is_announced = is_outage;
        self.recent.push((error.clone(), Instant::now()));
        true
    }
}
