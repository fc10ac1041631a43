//! Publishes a repository's flags.

mod round;

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Error, ErrorKind, Report, Repository, Rollback, State, Topic, Transport};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use self::round::{Progress, Round};
use crate::Redis;
use crate::rules::head::{LEASE, TICK};
use crate::rules::watch::Answer;
use crate::store::Store;

/// A writer connects afresh this often, so that it follows a name that has moved to another Redis
/// while the old one stays up. Its readers then follow too.
const RECONNECT_EVERY: Duration = Duration::from_secs(60);
/// How often to try again at once, when other writers come between.
const TRIES: usize = 8;
/// A transport of a user's own need not limit the time of a refresh.
const LONGEST_REFRESH: Duration = Duration::from_secs(60);

/// Publishes a repository's flags under a name, and confirms them every second while they are
/// ready. Any number can run at once: one that lags never rolls the others back.
pub struct Writer {
    store: Store,
    id: String,
    /// The judge's times count from this.
    started: Instant,
    /// It is only asked to refresh, which it does in order with its own work.
    transport: AssertUnwindSafe<Option<Arc<dyn Transport>>>,
    key_digests: Vec<String>,
    /// Rounds take turns on it, and none leaves it half changed.
    progress: AssertUnwindSafe<Mutex<Progress>>,
}

impl Writer {
    /// A writer of the flags that readers know by `name`.
    pub fn new(redis: Redis, name: &str) -> Self {
        Self {
            store: Store::new(&redis, name),
            id: format!("{:016x}", fastrand::u64(..)),
            started: Instant::now(),
            transport: AssertUnwindSafe(None),
            key_digests: Vec::new(),
            progress: AssertUnwindSafe(Mutex::default()),
        }
    }

    /// Names the transport that fills the repository. Its keys tell this source from others under
    /// the same name, and it is asked to fetch while Redis holds newer flags that nobody confirms.
    #[must_use]
    pub fn fed_by(self, transport: Arc<dyn Transport>) -> Self {
        let mut key_digests = transport.describe().key_digests;
        key_digests.sort();
        Self { transport: AssertUnwindSafe(Some(transport)), key_digests, ..self }
    }

    /// How long the source must keep to an older version than Redis holds, while no other writer
    /// confirms that, before it is stored: ten minutes.
    #[must_use]
    pub fn adopt_older_after(mut self, wait: Duration) -> Self {
        self.progress.get_mut().judge.rollback = Rollback::new(wait);
        self
    }

    /// Publishes until the future is dropped. Faults go into the repository's status.
    pub async fn run(&self, repository: Arc<dyn Repository>) {
        tokio::select! {
            () = self.keep_publishing(&*repository) => {}
            () = self.keep_asking(&*repository) => {}
        }
    }

    async fn keep_publishing(&self, repository: &dyn Repository) {
        let mut events = repository.subscribe(Topic::All);
        let mut connected = Instant::now();
        loop {
            let outcome = self.publish(repository).await;
            if connected.elapsed() >= RECONNECT_EVERY {
                self.store.redis.reconnect();
                connected = Instant::now();
            }
            if outcome.is_err() {
                // A fault is an event too, and must not bring the next try at once.
                sleep(TICK.mul_f32(0.5 + fastrand::f32() / 2.0)).await;
            } else if let Ok(None) = timeout(TICK, events.recv()).await {
                return;
            }
            while events.try_recv().is_some() {}
        }
    }

    /// Waits until Redis has the repository's flags, or newer ones.
    pub async fn flush(&self, repository: &dyn Repository) -> Result<(), Error> {
        // By then, the lease of a writer that has gone has run out.
        let deadline = Instant::now() + LEASE + 2 * TICK;
        let mut pause_before_asking = Duration::ZERO;
        loop {
            let round = self.publish(repository).await?;
            if matches!(round, Round::Settled | Round::Behind(_)) {
                return Ok(());
            }
            if Instant::now() >= deadline {
                let message = "cannot publish the flags: Redis holds others that may be newer";
                return Err(Error::new(ErrorKind::Storage, message));
            }
            if matches!(round, Round::NeedsAnswer(_)) {
                sleep(std::mem::replace(&mut pause_before_asking, TICK)).await;
                timeout_at(deadline, self.ask_source(repository)).await.ok();
            } else {
                sleep(TICK / 4).await;
            }
        }
    }

    /// Gets the answers that the judge needs. A slow one must not hold up a change.
    async fn keep_asking(&self, repository: &dyn Repository) {
        let mut last_asked: Option<Instant> = None;
        loop {
            let interval = self.progress.lock().await.asking_interval();
            let pause = match (interval, last_asked) {
                (Some(interval), Some(asked)) => interval.saturating_sub(asked.elapsed()),
                (Some(_), None) => Duration::ZERO,
                (None, _) => TICK,
            };
            if !pause.is_zero() {
                sleep(pause.min(TICK)).await;
                continue;
            }
            last_asked = Some(Instant::now());
            self.progress.lock().await.count_check();
            if self.ask_source(repository).await {
                self.publish(repository).await.ok();
            }
        }
    }

    /// Asks the source for the next round, and returns whether it is still ready.
    async fn ask_source(&self, repository: &dyn Repository) -> bool {
        let asked = self.started.elapsed();
        let mut result = self.refresh(repository).await;
        let status = repository.status();
        if status.state != State::Ready {
            return false;
        }
        if status.held {
            result = Err(Error::new(ErrorKind::Other, "its latest flags are held back"));
        }
        self.progress.lock().await.judge.answer = Some(Answer { asked, result });
        true
    }

    /// For a source that cannot be asked, the answer is whatever the repository has.
    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        let Some(transport) = &*self.transport else { return Ok(()) };
        transport.suspect_lag();
        match timeout(LONGEST_REFRESH, transport.refresh(repository)).await {
            Ok(Err(error)) if error.kind() == ErrorKind::Config => Ok(()),
            Ok(result) => result,
            Err(_) => {
                let message = format!("no answer within {LONGEST_REFRESH:?}");
                Err(Error::new(ErrorKind::Timeout, message))
            }
        }
    }

    async fn publish(&self, repository: &dyn Repository) -> Result<Round, Error> {
        let mut progress = self.progress.lock().await;
        let mut outcome = Ok(Round::Lost);
        for _ in 0..TRIES {
            outcome = self.round(&mut progress, repository).await;
            if outcome != Ok(Round::Lost) {
                break;
            }
        }
        let outcome = outcome.map_err(|error| error.at("cannot publish the flags"));
        let fault = match &outcome {
            Ok(Round::Behind(why) | Round::NeedsAnswer(Some(why))) | Err(why) => Some(why.clone()),
            Ok(_) => None,
        };
        repository.report(Report::Publishing(fault));
        outcome
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("name", &self.store.name).finish_non_exhaustive()
    }
}
