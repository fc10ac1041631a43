//! Waiting for flags, fetching them, and stopping.

use std::time::Duration;

use flag_core::Context;
use flag_repo::{Error, ErrorKind};
use futures_util::future::{OptionFuture, join_all};

use crate::delivery::worker::DeliveryWorker;
use crate::source::running::RunningSource;
use crate::sticky::service::Sticky;
use crate::{Client, config_error, task};

impl Client {
    /// Waits until every source has delivered its flags.
    ///
    /// Flags from the cache file or a fallback do instead once the source's first attempt has
    /// failed or the time is up; [`status`](Self::status) then says that they are stale. With no
    /// flags, a 401 or 403 ends the wait at once. After an error the client keeps trying, unless
    /// its state is final, and evaluations give their defaults.
    pub async fn wait_ready(&self, timeout: Duration) -> Result<(), Error> {
        if !self.sources().all(RunningSource::is_settled) {
            self.check_process()?;
            task::runtime()?;
            let all = join_all(self.sources().map(RunningSource::settled));
            tokio::time::timeout(timeout, all).await.ok();
        }
        self.sources().try_for_each(|source| {
            let status = source.repository.status();
            if status.has_flags() {
                return Ok(());
            }
            let why = status.last_error.map(|error| format!(": {error}")).unwrap_or_default();
            let late =
                Error::new(ErrorKind::Timeout, format_args!("no flags within {timeout:?}{why}"));
            Err(source.hopeless().unwrap_or(late))
        })
    }

    /// Fetches every source's flags now.
    pub async fn refresh(&self) -> Result<(), Error> {
        self.check_process()?;
        join_all(self.sources().map(RunningSource::refresh)).await.into_iter().collect()
    }

    /// Fetches the flags of each source that has not confirmed them within `age`. Call it at the
    /// start of a handler in a process that is frozen between requests.
    ///
    /// While a source fails, this gives its last error at once until its next retry is due, and
    /// only one caller waits for that retry.
    pub async fn refresh_if_older_than(&self, age: Duration) -> Result<(), Error> {
        let is_old =
            |source: &&RunningSource| source.repository.status().age().is_none_or(|it| it > age);
        let old: Vec<_> = self.sources().filter(is_old).collect();
        if !old.is_empty() {
            self.check_process()?;
        }
        join_all(old.into_iter().map(RunningSource::refresh_if_due)).await.into_iter().collect()
    }

    /// A fork has none of the client's tasks, so whatever waits for one would wait for ever.
    pub(crate) fn check_process(&self) -> Result<(), Error> {
        if std::process::id() == self.0.process {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Closed, "the process has forked; build the client in the child"))
    }

    /// Changes whom the flags are evaluated for where a server does that, and fetches them.
    ///
    /// The previous context's flags are served until the answer is in, and a late answer for that
    /// context is discarded. The answer is not held back by `hold_updates`. The cache file keeps the flags of the source's first context.
    pub async fn set_context(&self, context: &Context) -> Result<(), Error> {
        self.check_process()?;
        let remote = self.sources().filter(|source| source.server_evaluated);
        let results =
            join_all(remote.map(|it| it.set_context(context, &self.0.engine.inputs))).await;
        if results.is_empty() {
            return Err(config_error(
                "no server evaluates these flags; pass the context with each call",
            ));
        }
        results.into_iter().collect()
    }

    /// Starts or stops catching updates. Stopping releases those that were caught.
    pub fn hold_updates(&self, hold: bool) {
        self.sources().for_each(|source| source.repository.hold_updates(hold));
    }

    /// Applies the updates that were caught.
    pub fn release(&self) {
        self.sources().for_each(|source| source.repository.release());
    }

    /// Waits, within time limits, until the cache file, Redis, the sticky store and the sender of
    /// events have what the client has.
    pub async fn flush(&self) -> Result<(), Error> {
        self.check_process()?;
        let sticky = OptionFuture::from(self.0.engine.sticky.as_ref().map(Sticky::flush));
        let (published, drained) = tokio::join!(self.flush_writers(), self.drain(sticky));
        published.and(drained)
    }

    async fn flush_writers(&self) -> Result<(), Error> {
        join_all(self.sources().map(RunningSource::flush_writer)).await.into_iter().collect()
    }

    async fn drain(
        &self,
        sticky: impl Future<Output = Option<Result<(), Error>>>,
    ) -> Result<(), Error> {
        let events = OptionFuture::from(self.0.engine.delivery.as_ref().map(DeliveryWorker::flush));
        let (caches, sticky, events) =
            tokio::join!(join_all(self.sources().map(RunningSource::flush_cache)), sticky, events);
        #[cfg(feature = "metrics")]
        if let Some(metrics) = &self.0.engine.metrics {
            metrics.report(self);
        }
        caches.into_iter().chain(sticky).chain(events).collect()
    }

    /// Stops the sources for every clone, flushes, and ends the streams of events. The last flags
    /// can still be evaluated.
    pub async fn close(&self) -> Result<(), Error> {
        self.check_process()?;
        // A source that has stopped is no longer ready, and could not confirm what it publishes.
        let published = self.flush_writers().await;
        join_all(self.sources().map(RunningSource::stop)).await;
        let flushed =
            self.drain(OptionFuture::from(self.0.engine.sticky.as_ref().map(Sticky::close))).await;
        if let Some(delivery) = &self.0.engine.delivery {
            delivery.stop().await;
        }
        #[cfg(feature = "metrics")]
        if let Some(metrics) = &self.0.engine.metrics {
            metrics.report(self);
            metrics.end();
        }
        self.end_streams();
        published.and(flushed)
    }
}
