//! Streams, and polls while the stream is down.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Format, Inputs};
use flag_repo::{
    Applied, Error, Events, Report, Repository, Snapshot, Status, Topic, Transport, Update,
    async_trait,
};
use tokio::sync::watch;
use transport_poll::Poller;
use transport_sse::Streamer;

/// How long a stream that brings the flags itself has before the first poll.
const HEAD_START: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
enum Link {
    Untried,
    Up,
    Down,
}

pub(super) struct Auto {
    format: Format,
    poller: Poller,
    streamer: Streamer,
    link: watch::Sender<Link>,
}

impl Auto {
    pub(super) fn new(format: Format, poller: Poller, streamer: Streamer) -> Self {
        Self { format, poller, streamer, link: watch::Sender::new(Link::Untried) }
    }

    async fn until(&self, wanted: impl Fn(Link) -> bool) {
        self.link.subscribe().wait_for(|link| wanted(*link)).await.ok();
    }

    /// A poll that the stream has overtaken is dropped, since its answer can be the older one.
    async fn unless_up<T>(&self, poll: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.until(|link| link == Link::Up) => None,
            result = poll => Some(result),
        }
    }

    async fn poll(&self, repository: &Arc<dyn Repository>) -> Result<(), Error> {
        if self.format != Format::GrowthBook {
            tokio::time::timeout(HEAD_START, self.until(|link| link != Link::Untried)).await.ok();
        }
        loop {
            if let Some(end) = self.unless_up(self.poller.run(Arc::clone(repository))).await {
                return end;
            }
            self.until(|link| link != Link::Up).await;
        }
    }

    /// Completes only if the server wants no requests at all.
    async fn stream(&self, repository: &Arc<dyn Repository>) {
        if self.format == Format::GrowthBook {
            self.poller.stream_offered().await;
        }
        let view = StreamView { repository: Arc::clone(repository), link: self.link.clone() };
        if self.streamer.run(Arc::new(view)).await.is_err() || self.format != Format::FeatureHub {
            self.link.send_replace(Link::Down);
            pending::<()>().await;
        }
        repository.report(Report::Stopped);
    }
}

#[async_trait]
impl Transport for Auto {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        tokio::select! {
            end = self.poll(&repository) => end,
            () = self.stream(&repository) => Ok(()),
        }
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        match self.unless_up(self.poller.refresh(repository)).await {
            Some(result) => result,
            None => self.streamer.refresh(repository).await,
        }
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        // The two share a connector.
        self.poller.set_context(context, inputs)
    }
}

/// The repository as the stream sees it. Its faults start the polls, whose outcome then decides
/// whether the flags are stale.
struct StreamView {
    repository: Arc<dyn Repository>,
    link: watch::Sender<Link>,
}

impl Repository for StreamView {
    fn report(&self, report: Report) {
        let (link, report) = match report {
            Report::Confirmed => (Link::Up, report),
            Report::Interrupted(error) | Report::Failed(error) => {
                (Link::Down, Report::Degraded(error))
            }
            _ => return,
        };
        self.link.send_replace(link);
        self.repository.report(report);
    }

    fn snapshot(&self) -> Snapshot {
        self.repository.snapshot()
    }

    fn apply(&self, update: Update<'_>) -> Result<Applied, Error> {
        self.repository.apply(update)
    }

    fn status(&self) -> Status {
        self.repository.status()
    }

    fn subscribe(&self, topic: Topic) -> Events {
        self.repository.subscribe(topic)
    }

    fn hold_updates(&self, hold: bool) {
        self.repository.hold_updates(hold);
    }

    fn release(&self) {
        self.repository.release();
    }
}
