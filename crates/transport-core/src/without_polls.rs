//! A twin of an [`UpstreamTransport`] for tests, in which only the subscription can bring changes.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, ErrorKind, Provenance, Report, Repository, Transport, async_trait};
use futures_util::{FutureExt, StreamExt, stream};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::calls::Calls;
use crate::notice::News;
use crate::{Fetched, Notice, Notices, Profile, Upstream, UpstreamTransport};

/// Longer than any test, even one whose clock is paused.
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);
/// A stream that has announced this many changes has shown that it outlasts one.
const ENOUGH_CHANGES: usize = 2;

/// Makes the first fetch and those that the subscription calls for, but no regular ones.
///
/// The test kit relies on two signs:
///
/// - `run` returns `Ok` only if the upstream has no subscription.
/// - A stream that ends before its second change is reported as [`Report::Degraded`], with
///   [`ErrorKind::Closed`]. The fetch that follows each new subscription would otherwise hide it.
pub(crate) struct WithoutPolls(pub(crate) Calls);

#[async_trait]
impl Transport for WithoutPolls {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let has_no_subscription = Arc::new(Notify::new());
        let transport = UpstreamTransport::new(Watched {
            calls: self.0.clone(),
            repository: Arc::clone(&repository),
            has_subscribed: AtomicBool::new(false),
            has_no_subscription: Arc::clone(&has_no_subscription),
        });
        tokio::select! {
            biased;
            () = has_no_subscription.notified() => Ok(()),
            end = transport.run(repository) => {
                end.and(Err(Error::new(ErrorKind::Server, "the upstream stopped the source")))
            }
        }
    }
}

/// The upstream, with no interval and with its streams under watch.
struct Watched {
    calls: Calls,
    repository: Arc<dyn Repository>,
    has_subscribed: AtomicBool,
    has_no_subscription: Arc<Notify>,
}

impl Watched {
    async fn watch(&self, notices: Option<Notices>) -> Option<Notices> {
        let had_subscribed = self.has_subscribed.swap(true, Ordering::Relaxed);
        if notices.is_none() && !had_subscribed {
            self.has_no_subscription.notify_one();
            // `run` is about to end, and must not take the end of the source for the reason.
            return std::future::pending().await;
        }
        let subscription = Subscription {
            notices: notices?,
            idle_timeout: self.calls.profile.idle_timeout.unwrap_or(NEVER),
            changes: 0,
            repository: Arc::clone(&self.repository),
        };
        Some(stream::unfold(subscription, Subscription::next).boxed())
    }
}

#[async_trait]
impl Upstream for Watched {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        // An interval that an answer asks for would bring the polls back.
        Ok(self.calls.upstream.fetch(tag).await?.with_interval(None))
    }

    async fn subscribe(&self) -> Result<Option<Notices>, Error> {
        Ok(self.watch(self.calls.upstream.subscribe().await?).await)
    }

    async fn resume(&self, id: &str) -> Result<Option<Notices>, Error> {
        Ok(self.watch(self.calls.upstream.resume(id).await?).await)
    }

    fn profile(&self) -> Profile {
        // `Subscription` applies the idle timeout, so that it sees every way for a stream to end.
        Profile { interval: NEVER, idle_timeout: None, ..Profile::clone(&self.calls.profile) }
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.calls.upstream.set_context(context, inputs)
    }

    fn started(&self, flags: Provenance) {
        self.calls.upstream.started(flags);
    }

    fn reconnect(&self) {
        self.calls.upstream.reconnect();
    }

    fn stopped(&self) {
        self.calls.upstream.stopped();
    }
}

struct Subscription {
    notices: Notices,
    idle_timeout: Duration,
    changes: usize,
    repository: Arc<dyn Repository>,
}

impl Subscription {
    async fn next(mut self) -> Option<(Result<Notice, Error>, Self)> {
        let next = AssertUnwindSafe(self.notices.next()).catch_unwind();
        let notice = match timeout(self.idle_timeout, next).await {
            Ok(Ok(notice)) => notice,
            Ok(Err(_)) => Some(Err(Error::new(ErrorKind::Other, "it panicked"))),
            Err(_) => Some(Err(Error::new(ErrorKind::Timeout, "it was silent for too long"))),
        };
        match &notice {
            Some(Ok(Notice(News::Changed | News::Update { .. }))) => self.changes += 1,
            Some(Ok(_)) => {}
            Some(Err(error)) => self.report_if_early(&format!("the stream failed ({error})")),
            None => self.report_if_early("the stream ended"),
        }
        Some((notice?, self))
    }

    fn report_if_early(&self, ending: &str) {
        if self.changes < ENOUGH_CHANGES {
            let when = if self.changes == 0 { "before any change" } else { "after one change" };
            let error = Error::new(ErrorKind::Closed, format_args!("{ending} {when}"));
            self.repository.report(Report::Degraded(error));
        }
    }
}
