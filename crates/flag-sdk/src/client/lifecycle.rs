//! Waiting for flags, fetching them, and stopping.

use std::time::Duration;

use flag_core::Context;
use flag_repo::{Error, ErrorKind};
use futures_util::future::{OptionFuture, join_all};

use crate::delivery::queue::Courier;
use crate::source::feed::Feed;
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
        if !self.feeds().all(Feed::is_settled) {
            self.check_process()?;
            task::runtime()?;
            let all = join_all(self.feeds().map(Feed::settled));
            tokio::time::timeout(timeout, all).await.ok();
        }
        self.feeds().try_for_each(|feed| {
            let status = feed.repository.status();
            if status.has_flags() {
                return Ok(());
            }
            let why = status.last_error.map(|error| format!(": {error}")).unwrap_or_default();
            let late =
                Error::new(ErrorKind::Timeout, format_args!("no flags within {timeout:?}{why}"));
            Err(feed.hopeless().unwrap_or(late))
        })
    }

    /// Fetches every source's flags now.
    pub async fn refresh(&self) -> Result<(), Error> {
        self.refresh_these(self.feeds().collect()).await
    }

    /// Fetches the flags of each source that has not confirmed them within `age`. Call it at the
    /// start of a handler in a process that is frozen between requests.
    pub async fn refresh_if_older_than(&self, age: Duration) -> Result<(), Error> {
        let is_old = |feed: &&Feed| feed.repository.status().age().is_none_or(|it| it > age);
        self.refresh_these(self.feeds().filter(is_old).collect()).await
    }

    async fn refresh_these(&self, feeds: Vec<&Feed>) -> Result<(), Error> {
        if !feeds.is_empty() {
            self.check_process()?;
        }
        join_all(feeds.into_iter().map(Feed::refresh)).await.into_iter().collect()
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
    /// context is discarded. The cache file keeps the flags of the source's first context.
    pub async fn set_context(&self, context: &Context) -> Result<(), Error> {
        self.check_process()?;
        let remote = self.feeds().filter(|feed| feed.server_evaluated);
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
        self.feeds().for_each(|feed| feed.repository.hold_updates(hold));
    }

    /// Applies the updates that were caught.
    pub fn release(&self) {
        self.feeds().for_each(|feed| feed.repository.release());
    }

    /// Waits, within time limits, until the cache file, the sticky store and the sender of events
    /// have what the client has.
    pub async fn flush(&self) -> Result<(), Error> {
        self.check_process()?;
        self.drain(OptionFuture::from(self.0.engine.sticky.as_ref().map(Sticky::flush))).await
    }

    async fn drain(
        &self,
        sticky: impl Future<Output = Option<Result<(), Error>>>,
    ) -> Result<(), Error> {
        let events = OptionFuture::from(self.0.engine.courier.as_ref().map(Courier::flush));
        let (caches, sticky, events) =
            tokio::join!(join_all(self.feeds().map(Feed::flush)), sticky, events);
        #[cfg(feature = "metrics")]
        if self.0.engine.metrics {
            crate::telemetry::metrics::report(self);
        }
        caches.into_iter().chain(sticky).chain(events).collect()
    }

    /// Stops the sources for every clone, flushes, and ends the streams of events. The last flags
    /// can still be evaluated.
    pub async fn close(&self) -> Result<(), Error> {
        self.check_process()?;
        join_all(self.feeds().map(Feed::stop)).await;
        let flushed =
            self.drain(OptionFuture::from(self.0.engine.sticky.as_ref().map(Sticky::close))).await;
        if let Some(courier) = &self.0.engine.courier {
            courier.stop().await;
        }
        self.end_streams();
        flushed
    }
}
