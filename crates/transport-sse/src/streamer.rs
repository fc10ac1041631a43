use std::time::Duration;

use flag_repo::{Error, Rollback};
use transport_core::{Backoff, UpstreamTransport};
use transport_http::Connector;

use crate::streaming::{Settings, Streaming};

/// A [`Transport`](flag_repo::Transport) that streams, and fetches what the stream cannot vouch
/// for. It connects again after every fault, and gives up only when the server refuses the key or
/// asks it to stop.
#[derive(Debug)]
pub struct Streamer {
    transport: UpstreamTransport,
    settings: Settings,
}

impl Streamer {
    /// A stream for the connector's endpoint. Sentry has none, nor do several FeatureHub keys.
    pub fn new(connector: Connector) -> Result<Self, Error> {
        connector.check_stream()?;
        Ok(Self::build(Settings {
            connector,
            idle_timeout: Duration::from_secs(90),
            interval: None,
            polls: false,
            restarts: None,
            adopt_older_after: Rollback::USUAL_WAIT,
        }))
    }

    /// The silence after which a connection counts as dead: 90 seconds, or three heartbeats.
    #[must_use]
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self::build(Settings { idle_timeout, ..self.settings })
    }

    /// The poll interval, which by default is the vendor's. A stream can lose an event, so a fetch
    /// follows at most ten intervals without a whole document.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self::build(Settings { interval: Some(interval), ..self.settings })
    }

    /// Also polls while the stream is down, or where the server offers none.
    #[must_use]
    pub fn with_polling(self) -> Self {
        Self::build(Settings { polls: true, ..self.settings })
    }

    /// Starts again after each of these delays, where it would have failed or stopped for good. So
    /// does a stream that the server refuses or stops beside [polls](Self::with_polling).
    #[must_use]
    pub fn restart_when_ended(self, delays: Backoff) -> Self {
        Self::build(Settings { restarts: Some(delays), ..self.settings })
    }

    /// How long the server must keep to an older version before it is adopted: ten minutes.
    #[must_use]
    pub fn adopt_older_after(self, wait: Duration) -> Self {
        Self::build(Settings { adopt_older_after: wait, ..self.settings })
    }

    fn build(settings: Settings) -> Self {
        let transport = UpstreamTransport::new(Streaming::new(settings.clone()));
        Self { transport: transport.adopt_older_after(settings.adopt_older_after), settings }
    }
}

flag_repo::forward_transport!(impl for Streamer, |streamer| streamer.transport);
