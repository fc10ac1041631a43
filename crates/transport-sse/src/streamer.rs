//! When to connect again.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use flag_core::{Context, Format, Inputs};
use flag_repo::{Applied, Error, Report, Repository, Transport, Update, async_trait};
use tokio::time::{Instant, sleep};
use transport_http::{Audience, Backoff, Connector};

use crate::connection::{Connection, End};
use crate::protocol;

/// A connection is brief if it ends within this many first delays of the backoff.
const BRIEF: u32 = 4;
/// This many brief connections in a row are followed by the next at once; after that we pause.
const BRIEF_ALLOWED: u32 = 2;

/// A [`Transport`] that streams. It connects again after every fault, and gives up only when the
/// server refuses the key or asks it to stop.
#[derive(Debug)]
pub struct Streamer {
    pub(crate) connector: Connector,
    pub(crate) idle_timeout: Duration,
    /// Counts deliveries, so that a slow answer to a refresh can tell that it has been overtaken.
    deliveries: AtomicU64,
}

impl Streamer {
    /// A stream for the connector's endpoint. Sentry has none, nor do several FeatureHub keys.
    pub fn new(connector: Connector) -> Result<Self, Error> {
        connector.check_stream()?;
        Ok(Self { connector, idle_timeout: Duration::from_secs(90), deliveries: AtomicU64::new(0) })
    }

    /// The silence after which a connection counts as dead: 90 seconds, or three heartbeats.
    #[must_use]
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self { idle_timeout, ..self }
    }

    pub(crate) fn deliver(
        &self,
        repository: &dyn Repository,
        audience: &Audience,
        update: Update<'_>,
    ) -> Result<Option<Applied>, Error> {
        self.deliveries.fetch_add(1, Ordering::SeqCst);
        self.connector.deliver(repository, audience, update)
    }

    /// Fetches and applies the whole document.
    pub(crate) async fn fetch(
        &self,
        repository: &dyn Repository,
        audience: &Audience,
    ) -> Result<Option<Applied>, Error> {
        self.deliver(repository, audience, Update::document(&self.download(audience).await?))
    }

    async fn download(&self, audience: &Audience) -> Result<Vec<u8>, Error> {
        let mut response = self.connector.fetch(0, audience, None).await?;
        match (response.status().as_u16(), self.connector.format()) {
            (200, _) | (236, Format::FeatureHub) => self.connector.document(&mut response).await,
            _ => Err(response.unexpected()),
        }
    }

    /// Connects again and again for one audience, until the stream is over for good.
    async fn follow(&self, repository: &dyn Repository, audience: &Audience) -> Result<(), Error> {
        let mut backoff = self.connector.backoff();
        let brief = backoff.first().saturating_mul(BRIEF);
        let mut pause = Backoff::new(backoff.first(), brief);
        let (mut last_event_id, mut refusals, mut brief_connections) = (None, 0, 0_u32);
        loop {
            let opened = Instant::now();
            let mut connection = Connection::new(self, repository, audience, last_event_id.take());
            let end = connection.run().await;
            if opened.elapsed() >= brief && connection.was_current {
                backoff.reset();
                pause.reset();
                brief_connections = 0;
            }
            refusals = if matches!(end, End::Refused(_)) { refusals + 1 } else { 0 };
            let delay = match end {
                End::Stop => return Ok(()),
                End::Refused(error)
                    if refusals >= protocol::refusals_allowed(self.connector.format()) =>
                {
                    return Err(error);
                }
                End::Refused(error) | End::Fault(error) => {
                    repository.report(Report::Interrupted(error));
                    backoff.next_delay()
                }
                End::Routine => {
                    backoff.reset();
                    last_event_id = connection.last_event_id;
                    brief_connections = brief_connections.saturating_add(1);
                    if brief_connections > BRIEF_ALLOWED {
                        pause.next_delay()
                    } else {
                        Duration::ZERO
                    }
                }
            };
            let delay = delay.max(connection.retry_after.unwrap_or_default());
            tracing::debug!(?delay, "the stream ended, and will be opened again");
            sleep(delay).await;
        }
    }
}

#[async_trait]
impl Transport for Streamer {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let result = loop {
            let audience = self.connector.audience();
            tokio::select! {
                result = self.follow(&*repository, &audience) => break result,
                () = self.connector.audience_changed(&audience) => {}
            }
        };
        repository.report(result.clone().map_or_else(Report::Failed, |()| Report::Stopped));
        result
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        loop {
            let (audience, before) =
                (self.connector.audience(), self.deliveries.load(Ordering::SeqCst));
            let document = self.download(&audience).await?;
            // A FeatureHub list from before the stream's last event would delete what that added.
            let overtaken = self.connector.format() == Format::FeatureHub
                && self.deliveries.load(Ordering::SeqCst) != before;
            if !overtaken {
                self.connector.deliver(repository, &audience, Update::document(&document))?;
            }
            if self.connector.audience() == audience {
                return Ok(());
            }
        }
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.connector.set_context(context, inputs)
    }
}
