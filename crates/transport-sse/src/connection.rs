//! One connection, from its request to its end.

use std::time::Duration;

use eventsource_stream::Event;
use flag_core::Format;
use flag_repo::{Applied, Error, ErrorKind, Report, Repository, Update, UpdateKind};
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};
use transport_http::{Audience, Response};

use crate::Streamer;
use crate::events::events;
use crate::protocol::{self, Action};

/// How many first delays of the backoff a connection gets to make up for a bad event.
const GRACE: u32 = 4;

/// How a connection ended.
pub(crate) enum End {
    /// As connections do; the next one can follow at once.
    Routine,
    Fault(Error),
    /// The server does not know the key.
    Refused(Error),
    /// The server asks us not to come back.
    Stop,
}

pub(crate) struct Connection<'a> {
    streamer: &'a Streamer,
    repository: &'a dyn Repository,
    audience: &'a Audience,
    /// The id of the FeatureHub event that left the flags as they are now.
    pub(crate) last_event_id: Option<String>,
    pub(crate) retry_after: Option<Duration>,
    pub(crate) was_current: bool,
    /// While we may lack a change: since when, how long we wait for it, and why.
    behind: Option<(Instant, Duration, Error)>,
}

impl<'a> Connection<'a> {
    pub(crate) fn new(
        streamer: &'a Streamer,
        repository: &'a dyn Repository,
        audience: &'a Audience,
        last_event_id: Option<String>,
    ) -> Self {
        let (retry_after, was_current, behind) = (None, false, None);
        Self { streamer, repository, audience, last_event_id, retry_after, was_current, behind }
    }

    pub(crate) async fn run(&mut self) -> End {
        let connector = &self.streamer.connector;
        let response = connector.open_stream(self.audience, self.last_event_id.as_deref()).await;
        let response = match response {
            Ok(response) => response,
            Err(error) => return End::Fault(error),
        };
        self.retry_after = response.retry_after();
        let is_stream = response.header("content-type").is_none_or(|media_type| {
            media_type.to_ascii_lowercase().starts_with("text/event-stream")
        });
        match response.status().as_u16() {
            200 if is_stream => self.read(response).await,
            200 => {
                let error = Error::new(ErrorKind::Server, "its answer is not an event stream");
                End::Fault(error.at(response.origin()))
            }
            204 => End::Stop,
            status if protocol::is_refusal(connector.format(), status) => {
                End::Refused(response.unexpected())
            }
            _ => End::Fault(response.unexpected()),
        }
    }

    async fn read(&mut self, response: Response) -> End {
        let (connector, idle) = (&self.streamer.connector, self.streamer.idle_timeout);
        let origin = response.origin().to_owned();
        let silent = Error::new(ErrorKind::Server, "the stream delivered no flags").at(&origin);
        self.behind = Some((Instant::now(), idle, silent));
        // GrowthBook sends nothing on connect, so what changed before now has to be fetched.
        if connector.format() == Format::GrowthBook {
            self.fetch().await;
        }
        let chunks = stream::try_unfold(response, move |mut response| async move {
            Ok(response.chunk(idle).await?.map(|chunk| (chunk, response)))
        });
        let mut events = events(chunks.boxed(), connector.max_bytes());
        loop {
            let patience =
                self.behind.as_ref().map(|(at, wait, _)| wait.saturating_sub(at.elapsed()));
            let next = tokio::select! {
                next = events.next() => next,
                () = sleep(patience.unwrap_or_default()), if patience.is_some() => None,
            };
            match next {
                Some(Ok(event)) => match self.handle(&event).await {
                    Some(End::Refused(error)) => return End::Refused(error.at(origin)),
                    Some(end) => return end,
                    None => {}
                },
                Some(Err(error)) if error.kind() != ErrorKind::Network => return End::Fault(error),
                // Servers and proxies drop streams as a matter of course.
                _ => return self.dropped(),
            }
        }
    }

    fn dropped(&mut self) -> End {
        self.behind.take().map_or(End::Routine, |(_, _, why)| End::Fault(why))
    }

    async fn handle(&mut self, event: &Event) -> Option<End> {
        match protocol::action(&self.streamer.connector, event) {
            Action::Apply(update) => return self.apply(update, &event.id).await,
            Action::Fetch => self.fetch().await,
            // With an id, an environment that has not changed sends nothing else.
            Action::Acknowledge if self.last_event_id.is_some() => self.caught_up(),
            Action::Reconnect => return Some(self.dropped()),
            Action::Stop => return Some(End::Stop),
            Action::Refuse => {
                let message = "the stream reports a failure; check the key";
                return Some(End::Refused(Error::new(ErrorKind::Refused, message)));
            }
            Action::Acknowledge | Action::Ignore if self.behind.is_none() => self.caught_up(),
            Action::Acknowledge | Action::Ignore => {}
        }
        None
    }

    async fn apply(&mut self, update: Update<'_>, id: &str) -> Option<End> {
        self.last_event_id = None;
        match self.streamer.deliver(self.repository, self.audience, update) {
            Ok(Some(Applied::Gap)) => self.bridge(update).await,
            // A late list can have added or deleted features wrongly, and no event would say so.
            Ok(Some(Applied::PartlyOutdated(_))) if self.was_current => {
                return Some(self.dropped());
            }
            Ok(Some(_)) if update.kind == UpdateKind::Document => {
                let resumes = self.streamer.connector.format() == Format::FeatureHub;
                self.last_event_id = (resumes && !id.is_empty()).then(|| id.to_owned());
                self.caught_up();
            }
            Ok(_) => {}
            Err(error) => self.fell_behind(error),
        }
        None
    }

    async fn fetch(&mut self) {
        match self.streamer.fetch(self.repository, self.audience).await {
            Ok(_) => self.caught_up(),
            Err(error) => self.fell_behind(error),
        }
    }

    /// Fetches what lies before a patch. The answer can lag, which the patch then shows again.
    async fn bridge(&mut self, patch: Update<'_>) {
        let Self { streamer, repository, audience, .. } = *self;
        let fetched = streamer.fetch(repository, audience).await;
        match fetched.and_then(|_| streamer.deliver(repository, audience, patch)) {
            Ok(Some(Applied::Gap)) => {
                self.fell_behind(Error::new(ErrorKind::Server, "the stream skipped a version"));
            }
            Ok(_) => self.caught_up(),
            Err(error) => self.fell_behind(error),
        }
    }

    fn caught_up(&mut self) {
        (self.behind, self.was_current) = (None, true);
        self.repository.report(Report::Confirmed);
    }

    /// A whole document on this connection can still put things right; if none comes soon, a new
    /// connection will.
    fn fell_behind(&mut self, error: Error) {
        let grace = self.streamer.connector.backoff().first().saturating_mul(GRACE);
        let since = self.behind.take().filter(|(_, wait, _)| *wait == grace).map(|(at, ..)| at);
        self.behind = Some((since.unwrap_or_else(Instant::now), grace, error.clone()));
        self.repository.report(Report::Interrupted(error));
    }
}
