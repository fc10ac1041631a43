use std::time::Duration;

use flag_repo::Rollback;
use tokio::sync::watch;
use transport_core::{Backoff, UpstreamTransport};
use transport_http::Connector;

use crate::Polling;

/// A [`Transport`](flag_repo::Transport) that polls. It remembers ETags, so each repository needs
/// its own.
#[derive(Debug)]
pub struct Poller {
    transport: UpstreamTransport,
    settings: Settings,
    stream_offered: watch::Receiver<bool>,
}

#[derive(Debug)]
struct Settings {
    connector: Connector,
    interval: Option<Duration>,
    passive: bool,
    adopt_older_after: Duration,
    restarts: Option<Backoff>,
}

impl Poller {
    /// Polls every 30 seconds for FeatureHub and feat, and every 60 for GrowthBook and Sentry,
    /// unless the server's `max-age` says otherwise.
    pub fn new(connector: Connector) -> Self {
        Self::build(Settings {
            connector,
            interval: None,
            passive: false,
            adopt_older_after: Rollback::USUAL_WAIT,
            restarts: None,
        })
    }

    /// The time between polls, at least 10 milliseconds. Only FeatureHub's `max-age` overrides it.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self::build(Settings { interval: Some(interval), ..self.settings })
    }

    /// Makes the interval a time to live. Once it has passed, the next
    /// [`flags_read`](flag_repo::Transport::flags_read) starts a poll in the background, so a
    /// program that reads no flags makes no requests.
    #[must_use]
    pub fn passive(self) -> Self {
        Self::build(Settings { passive: true, ..self.settings })
    }

    /// How long the server must keep to an older version before it is adopted: ten minutes.
    #[must_use]
    pub fn adopt_older_after(self, wait: Duration) -> Self {
        Self::build(Settings { adopt_older_after: wait, ..self.settings })
    }

    /// Starts again after each of these delays, where it would have failed or stopped for good. One
    /// of several FeatureHub keys that has ended is asked again at the first poll after them.
    #[must_use]
    pub fn restart_when_ended(self, delays: Backoff) -> Self {
        Self::build(Settings { restarts: Some(delays), ..self.settings })
    }

    /// Completes once an answer has had GrowthBook's `x-sse-support: enabled`.
    #[deprecated(note = "`Streamer::with_polling` streams once the server offers it")]
    pub async fn stream_offered(&self) {
        self.stream_offered.clone().wait_for(|offered| *offered).await.ok();
    }

    fn build(settings: Settings) -> Self {
        let mut polling = Polling::new(settings.connector.clone(), settings.interval);
        polling.passive = settings.passive;
        polling.restarts.clone_from(&settings.restarts);
        let stream_offered = polling.stream_offered.subscribe();
        let transport =
            UpstreamTransport::new(polling).adopt_older_after(settings.adopt_older_after);
        Self { transport, settings, stream_offered }
    }
}

flag_repo::forward_transport!(impl for Poller, |poller| poller.transport);
