//! When to poll.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use flag_core::{Context, Format, Inputs};
use flag_repo::{Error, Repository, Transport, async_trait};
use tokio::sync::{Mutex, Notify, watch};
use transport_http::Connector;

use crate::round::{End, Session};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

/// A [`Transport`] that polls. It remembers ETags, so each repository needs its own.
pub struct Poller {
    connector: Connector,
    interval: Option<Duration>,
    passive: bool,
    /// Polls take turns, so that an earlier answer cannot be applied after a later one.
    session: Mutex<Session>,
    offers_stream: watch::Sender<bool>,
    end: watch::Sender<Option<End>>,
    /// In passive mode: the interval has passed, and the next read starts a poll.
    expired: AtomicBool,
    read: Notify,
}

impl Poller {
    /// Polls every 30 seconds for FeatureHub and feat, and every 60 for GrowthBook and Sentry,
    /// unless the server's `max-age` says otherwise.
    pub fn new(connector: Connector) -> Self {
        Self {
            session: Mutex::new(Session::new(&connector)),
            connector,
            interval: None,
            passive: false,
            offers_stream: watch::Sender::new(false),
            end: watch::Sender::new(None),
            expired: AtomicBool::new(false),
            read: Notify::new(),
        }
    }

    /// The time between polls, at least 10 milliseconds. Only FeatureHub's `max-age` overrides it.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval: Some(interval.max(SHORTEST_INTERVAL)), ..self }
    }

    /// Makes the interval a time to live. Once it has passed, the next
    /// [`flags_read`](Transport::flags_read) starts a poll in the background, so a program that
    /// reads no flags makes no requests.
    #[must_use]
    pub fn passive(self) -> Self {
        Self { passive: true, ..self }
    }

    /// Completes once an answer has had GrowthBook's `x-sse-support: enabled`.
    pub async fn stream_offered(&self) {
        self.offers_stream.subscribe().wait_for(|offered| *offered).await.ok();
    }

    /// Polls until the answer is for the current context.
    async fn poll(&self, session: &mut Session, repository: &dyn Repository) -> Result<(), Error> {
        let result = loop {
            let audience = self.connector.audience();
            tokio::select! {
                result = session.poll(&self.connector, &audience, repository) => {
                    if self.connector.audience() == audience {
                        break result;
                    }
                }
                () = self.connector.audience_changed(&audience) => {}
            }
        };
        self.offers_stream.send_replace(session.offers_stream);
        self.end.send_replace(session.end.clone());
        result
    }

    fn interval_after(&self, max_age: Option<Duration>) -> Duration {
        let (chosen, seconds) = match self.connector.format() {
            Format::FeatureHub => (max_age.or(self.interval), 30),
            Format::Feat => (self.interval.or(max_age), 30),
            _ => (self.interval.or(max_age), 60),
        };
        chosen.unwrap_or(Duration::from_secs(seconds))
    }

    async fn wait(&self, delay: Duration, repository: &dyn Repository) {
        tokio::time::sleep(delay).await;
        if self.passive && repository.status().last_update.is_some() {
            self.expired.store(true, Ordering::Relaxed);
            self.read.notified().await;
        }
    }
}

#[async_trait]
impl Transport for Poller {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let (mut backoff, mut end) = (self.connector.backoff(), self.end.subscribe());
        // Another transport can have changed the flags since the last run.
        self.session.lock().await.forget_etags();
        loop {
            let mut session = self.session.lock().await;
            let delay = match self.poll(&mut session, &*repository).await {
                Ok(()) => {
                    backoff.reset();
                    self.interval_after(session.max_age)
                }
                Err(_) => backoff.next_delay(),
            };
            let delay = delay.max(session.retry_after.unwrap_or_default());
            let audience = session.audience.clone();
            drop(session);
            tokio::select! {
                biased;
                Ok(end) = end.wait_for(Option::is_some) => {
                    return end.clone().map_or(Ok(()), End::into_result);
                }
                () = self.connector.audience_changed(&audience) => {}
                () = self.wait(delay, &*repository) => {}
            }
        }
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.poll(&mut *self.session.lock().await, repository).await
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.connector.set_context(context, inputs)
    }

    fn flags_read(&self) {
        // The load comes first so that readers do not write to memory that they share.
        if self.expired.load(Ordering::Relaxed) && self.expired.swap(false, Ordering::Relaxed) {
            self.read.notify_one();
        }
    }
}

impl fmt::Debug for Poller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Poller")
            .field("connector", &self.connector)
            .field("interval", &self.interval)
            .field("passive", &self.passive)
            .finish_non_exhaustive()
    }
}
