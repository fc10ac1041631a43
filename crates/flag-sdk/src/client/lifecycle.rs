//! Waiting for flags, fetching them, and stopping.

use std::time::Duration;

use flag_core::Context;
use flag_repo::{Error, ErrorKind, Status};
use futures_util::future::join_all;

use crate::source::feed::{Feed, is_settled};
use crate::{Client, config_error, task};

impl Client {
    /// Waits until every source has delivered its flags.
    ///
    /// Flags from the cache file do instead once the source's first attempt has failed or the
    /// time is up; [`status`](Self::status) then says that they are stale. After an error the
    /// client keeps trying, unless its state is final, and evaluations give their defaults.
    pub async fn wait_ready(&self, timeout: Duration) -> Result<(), Error> {
        if !self.statuses().iter().all(is_settled) {
            task::runtime()?;
            tokio::time::timeout(timeout, join_all(self.feeds().map(Feed::settled))).await.ok();
        }
        self.feeds().try_for_each(|feed| {
            let Status { last_update: None, last_error, .. } = feed.repository.status() else {
                return Ok(());
            };
            feed.check_open()?;
            let why = last_error.map(|error| format!(": {error}")).unwrap_or_default();
            Err(Error::new(ErrorKind::Timeout, format_args!("no flags within {timeout:?}{why}")))
        })
    }

    /// Fetches every source's flags now.
    pub async fn refresh(&self) -> Result<(), Error> {
        join_all(self.feeds().map(Feed::refresh)).await.into_iter().collect()
    }

    /// Changes whom the flags are evaluated for where a server does that, and fetches them.
    ///
    /// The previous context's flags are served until the answer is in, and a late answer for that
    /// context is discarded. The cache file keeps the flags of the source's first context.
    pub async fn set_context(&self, context: &Context) -> Result<(), Error> {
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

    /// Waits until the cache file and the sticky store have what the client has.
    pub async fn flush(&self) -> Result<(), Error> {
        let mut results = join_all(self.feeds().map(Feed::flush)).await;
        if let Some(sticky) = &self.0.engine.sticky {
            results.push(sticky.flush().await);
        }
        results.into_iter().collect()
    }

    /// Stops the sources for every clone, and flushes. The last flags can still be evaluated.
    pub async fn close(&self) -> Result<(), Error> {
        join_all(self.feeds().map(Feed::stop)).await;
        if let Some(sticky) = &self.0.engine.sticky {
            sticky.stop().await;
        }
        self.flush().await
    }
}
