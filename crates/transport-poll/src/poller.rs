use std::time::Duration;

use tokio::sync::watch;
use transport_core::UpstreamTransport;
use transport_http::Connector;

use crate::Polling;

/// A [`Transport`](flag_repo::Transport) that polls. It remembers ETags, so each repository needs
/// its own.
#[derive(Debug)]
pub struct Poller {
    transport: UpstreamTransport,
    connector: Connector,
    interval: Option<Duration>,
    passive: bool,
    stream_offered: watch::Receiver<bool>,
}

impl Poller {
    /// Polls every 30 seconds for FeatureHub and feat, and every 60 for GrowthBook and Sentry,
    /// unless the server's `max-age` says otherwise.
    pub fn new(connector: Connector) -> Self {
        Self::build(connector, None, false)
    }

    /// The time between polls, at least 10 milliseconds. Only FeatureHub's `max-age` overrides it.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self::build(self.connector, Some(interval), self.passive)
    }

    /// Makes the interval a time to live. Once it has passed, the next
    /// [`flags_read`](flag_repo::Transport::flags_read) starts a poll in the background, so a
    /// program that reads no flags makes no requests.
    #[must_use]
    pub fn passive(self) -> Self {
        Self::build(self.connector, self.interval, true)
    }

    /// Completes once an answer has had GrowthBook's `x-sse-support: enabled`.
    #[deprecated(note = "`Streamer::with_polling` streams once the server offers it")]
    pub async fn stream_offered(&self) {
        self.stream_offered.clone().wait_for(|offered| *offered).await.ok();
    }

    fn build(connector: Connector, interval: Option<Duration>, passive: bool) -> Self {
        let mut polling = Polling::new(connector.clone(), interval);
        polling.passive = passive;
        let stream_offered = polling.stream_offered.subscribe();
        let transport = UpstreamTransport::new(polling);
        Self { transport, connector, interval, passive, stream_offered }
    }
}

flag_repo::forward_transport!(impl for Poller, |poller| poller.transport);
