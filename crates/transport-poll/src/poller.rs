use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, Repository, Transport, Update, async_trait};
use transport_http::Connector;
use transport_http::keeper::Keeper;

/// A [`Transport`] that polls. It remembers ETags, so each repository needs its own.
#[derive(Debug)]
pub struct Poller(Keeper);

impl Poller {
    /// Polls every 30 seconds for FeatureHub and feat, and every 60 for GrowthBook and Sentry,
    /// unless the server's `max-age` says otherwise.
    pub fn new(connector: Connector) -> Self {
        Self(Keeper::new(connector, None))
    }

    /// The time between polls, at least 10 milliseconds. Only FeatureHub's `max-age` overrides it.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self(self.0.plan(|plan| plan.interval = Some(interval)))
    }

    /// Makes the interval a time to live. Once it has passed, the next
    /// [`flags_read`](Transport::flags_read) starts a poll in the background, so a program that
    /// reads no flags makes no requests.
    #[must_use]
    pub fn passive(self) -> Self {
        Self(self.0.plan(|plan| plan.passive = true))
    }

    /// Completes once an answer has had GrowthBook's `x-sse-support: enabled`.
    pub async fn stream_offered(&self) {
        self.0.stream_offered().await;
    }
}

#[async_trait]
impl Transport for Poller {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        self.0.run(repository).await
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.0.refresh(repository).await
    }

    async fn push(&self, update: Update<'_>, repository: &dyn Repository) -> Result<(), Error> {
        self.0.push(update, repository).await
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.0.set_context(context, inputs)
    }

    fn flags_read(&self) {
        self.0.flags_read();
    }
}
