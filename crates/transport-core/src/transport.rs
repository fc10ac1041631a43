use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use flag_core::{Context, Inputs};
use flag_repo::{Description, Error, ErrorKind, Repository, Transport, Update, async_trait};
use tokio::sync::{Mutex, mpsc, oneshot};

use crate::calls::Calls;
use crate::driver::{Call, Driver, Request, Signals, Store};
use crate::{Profile, Upstream};

/// Makes a [`Transport`] of an [`Upstream`]. It remembers what the repository has been given, so
/// each repository needs its own.
///
/// It fetches at each interval, or while a subscription is up within ten of them, and after each
/// new subscription and each gap in the patches. Concurrent refreshes share a fetch.
pub struct UpstreamTransport {
    /// A panic in the upstream is caught where it is called.
    calls: AssertUnwindSafe<Calls>,
    requests: mpsc::UnboundedSender<Request>,
    /// Whoever holds this drives: `run`, or without it a caller until it has its answer.
    driver: Mutex<Driver>,
    signals: Signals,
    process: u32,
}

impl UpstreamTransport {
    /// Follows `upstream` as its [`Profile`] says.
    pub fn new(upstream: impl Upstream) -> Self {
        let profile = upstream.profile();
        Self::with_profile(Arc::new(upstream), profile)
    }

    /// The time between fetches, at least 10 milliseconds, in place of the profile's.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        let Calls { upstream, profile } = self.calls.0;
        Self::with_profile(upstream, Profile { interval, ..Arc::unwrap_or_clone(profile) })
    }

    /// How long the upstream must keep to an older version before it is adopted: ten minutes. It
    /// should be longer than any cache or replica in front of the flags can lag.
    #[must_use]
    pub fn adopt_older_after(self, wait: Duration) -> Self {
        let Calls { upstream, profile } = self.calls.0;
        let profile = Profile { adopt_older_after: wait, ..Arc::unwrap_or_clone(profile) };
        Self::with_profile(upstream, profile)
    }

    fn with_profile(upstream: Arc<dyn Upstream>, profile: Profile) -> Self {
        let calls = Calls { upstream, profile: Arc::new(profile) };
        let (requests, inbox) = mpsc::unbounded_channel();
        Self {
            driver: Mutex::new(Driver::new(calls.clone(), inbox)),
            calls: AssertUnwindSafe(calls),
            requests,
            signals: Signals::default(),
            process: std::process::id(),
        }
    }

    async fn ask(&self, call: Call, repository: &dyn Repository) -> Result<(), Error> {
        if std::process::id() != self.process {
            let message = "the process has forked; create the transport in the child";
            return Err(Error::new(ErrorKind::Closed, message));
        }
        let (reply, answer) = oneshot::channel();
        self.requests.send(Request::Call(call, reply)).ok();
        let drive = async {
            // Callers who came together get to ask before the fetch begins, and so share it.
            tokio::task::yield_now().await;
            loop {
                self.driver.lock().await.drive(&self.signals, Store::Lent(repository)).await.ok();
            }
        };
        tokio::select! {
            biased;
            answer = answer => answer.map_err(|error| Error::new(ErrorKind::Other, error))?,
            never = drive => never,
        }
    }
}

/// Tells the upstream when a run ends, however it does.
struct Run<'a>(&'a dyn Upstream);

impl Drop for Run<'_> {
    fn drop(&mut self) {
        self.0.stopped();
    }
}

#[async_trait]
impl Transport for UpstreamTransport {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let mut driver = self.driver.lock().await;
        let run = Run(&*self.calls.upstream);
        run.0.started(repository.status().provenance);
        driver.drive(&self.signals, Store::Shared(&repository)).await
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.ask(Call::Refresh, repository).await
    }

    async fn refresh_if_due(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.ask(Call::RefreshIfDue, repository).await
    }

    async fn push(&self, update: Update<'_>, repository: &dyn Repository) -> Result<(), Error> {
        self.ask(Call::Push(update.kind, Bytes::copy_from_slice(update.bytes)), repository).await
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.calls.upstream.set_context(context, inputs)
    }

    fn flags_read(&self) {
        // The load comes first so that readers do not write to memory that they share.
        let awaited = &self.signals.awaits_read;
        if awaited.load(Ordering::Relaxed) && awaited.swap(false, Ordering::Relaxed) {
            self.requests.send(Request::Read).ok();
        }
    }

    fn suspect_lag(&self) {
        self.calls.reconnect();
    }

    fn describe(&self) -> Description {
        // The profile is asked for again, since the cache's id can depend on the context.
        let Profile { mut description, passive, .. } = self.calls.upstream.profile();
        description.ignores_reads = !passive;
        description.ends_with_run = true;
        description
    }

    fn change_count(&self) -> u64 {
        self.signals.change_count.load(Ordering::SeqCst)
    }

    fn without_polls(&self) -> Option<Box<dyn Transport>> {
        Some(Box::new(crate::without_polls::WithoutPolls(self.calls.0.clone())))
    }
}

impl fmt::Debug for UpstreamTransport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UpstreamTransport")
            .field("origin", &self.calls.profile.origin)
            .finish_non_exhaustive()
    }
}
