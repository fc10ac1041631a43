use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, Repository, Transport, Update, async_trait};
use futures_util::stream::{self, BoxStream, StreamExt};
use transport_http::keeper::{Frame, Keeper};
use transport_http::{Connector, Response};

use crate::events::frames;

/// A [`Transport`] that streams, and fetches what the stream cannot vouch for. It connects again
/// after every fault, and gives up only when the server refuses the key or asks it to stop.
#[derive(Debug)]
pub struct Streamer(Keeper);

impl Streamer {
    /// A stream for the connector's endpoint. Sentry has none, nor do several FeatureHub keys.
    pub fn new(connector: Connector) -> Result<Self, Error> {
        connector.check_stream()?;
        Ok(Self(Keeper::new(connector, Some(read))))
    }

    /// The silence after which a connection counts as dead: 90 seconds, or three heartbeats.
    #[must_use]
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self(self.0.plan(|plan| plan.idle_timeout = idle_timeout))
    }

    /// The poll interval, which by default is the vendor's. A stream can lose an event, so a fetch
    /// follows ten intervals without a whole document.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self(self.0.plan(|plan| plan.interval = Some(interval)))
    }

    /// Also polls while the stream is down, or where the server offers none.
    #[must_use]
    pub fn with_polling(self) -> Self {
        Self(self.0.plan(|plan| plan.polls = true))
    }
}

/// The keeper judges the silences.
fn read(response: Response, max_bytes: usize) -> BoxStream<'static, Result<Frame, Error>> {
    let chunks = stream::try_unfold(response, |mut response| async move {
        Ok(response.chunk(Duration::MAX).await?.map(|chunk| (chunk, response)))
    });
    frames(chunks.boxed(), max_bytes)
}

#[async_trait]
impl Transport for Streamer {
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
}
