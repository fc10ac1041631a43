//! Publishes a repository's flags.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use flag_core::FlagSet;
use flag_repo::{
    Error, ErrorKind, Provenance, Report, Repository, Rollback, State, Topic, Transport,
};
use sha2::{Digest, Sha256};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::rules::head::{Head, LEASE, TICK};
use crate::rules::judge::{Answer, Judge, Verdict, Writing};
use crate::rules::order::Edition;
use crate::store::{Store, WRITERS_FIELDS, Written};
use crate::{Redis, storage_error};

/// A writer connects afresh this often, so that it follows a name that has moved to another Redis
/// while the old one stays up. Its readers then follow too.
const RECONNECT_EVERY: Duration = Duration::from_secs(60);
/// How often to try again at once, when other writers come between.
const TRIES: usize = 8;
/// At the usual wait, these last ten of any vendor's intervals.
const CHECKS_AFTER_ADOPTION: u32 = 20;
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

#[derive(Default)]
struct Progress {
    ours: Option<(Arc<FlagSet>, Arc<Edition>)>,
    judge: Judge,
    /// How often the source is to be asked, while the judge needs its answers.
    asking_interval: Option<Duration>,
    /// After an adoption the source is asked this many times more, in case it only lagged.
    checks_left: u32,
    warned_of_channel: bool,
}

#[derive(PartialEq)]
enum Round {
    /// Redis has our flags or newer ones, or we have none.
    Settled,
    /// Redis has newer flags that nobody confirms.
    Behind(Error),
    /// Whether another writer confirms the flags in Redis is yet to be seen.
    Undecided,
    NeedsAnswer,
    /// Another writer came between.
    Lost,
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
            if round == Round::NeedsAnswer {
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

    /// Gets the source's latest word for the next round, and returns whether there is one. For a
    /// source that cannot be asked, that word is whatever the repository has.
    async fn ask_source(&self, repository: &dyn Repository) -> bool {
        let asked = self.started.elapsed();
        let mut was_fetched = true;
        if let Some(transport) = &*self.transport {
            transport.suspect_lag();
            was_fetched = match timeout(LONGEST_REFRESH, transport.refresh(repository)).await {
                Ok(Ok(())) => true,
                Ok(Err(error)) => error.kind() == ErrorKind::Config,
                Err(_) => false,
            };
        }
        let status = repository.status();
        // Flags that are held back are not the source's latest.
        if status.state != State::Ready || status.held {
            return false;
        }
        self.progress.lock().await.judge.answer = Some(Answer { asked, was_fetched });
        true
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
            Ok(Round::Behind(why)) | Err(why) => Some(why.clone()),
            Ok(_) => None,
        };
        repository.report(Report::Publishing(fault));
        outcome
    }

    async fn round(
        &self,
        progress: &mut Progress,
        repository: &dyn Repository,
    ) -> Result<Round, Error> {
        progress.asking_interval = None;
        // The status comes first, so that it is never that of newer flags than these.
        let status = repository.status();
        let flags = repository.snapshot().loaded().cloned();
        let Some(flags) = flags.filter(|_| status.provenance != Provenance::Fallback) else {
            return Ok(Round::Settled);
        };
        let source = self.source_digest(&flags);
        let ours = progress.edition(flags).await?;
        let writing = Writing {
            writer: &self.id,
            source: &source,
            is_ready: status.state == State::Ready,
            provenance: status.provenance,
            age: status.age(),
            replacements: status.replacements,
        };

        let head = self.store.head(&WRITERS_FIELDS).await?;
        let written = match &head {
            Some(head) if head.digest() == ours.digest => {
                progress.judge.is_ours(&ours, head, &writing);
                if writing.is_ready {
                    self.store.confirm(&ours.digest, &writing).await?
                } else {
                    Written::Yes
                }
            }
            Some(head) => {
                let now = self.started.elapsed();
                let verdict = progress.judge.verdict(now, &ours, head, &writing);
                progress.asking_interval = progress.judge.asking_interval(&verdict);
                let warning = match verdict {
                    Verdict::Leave => return Ok(Round::Settled),
                    Verdict::Outlast(why) => return Ok(Round::Behind(why)),
                    Verdict::Watch => return Ok(Round::Undecided),
                    Verdict::Ask => return Ok(Round::NeedsAnswer),
                    Verdict::Clash => return Err(self.clash()),
                    Verdict::Store => None,
                    Verdict::Adopt(why) => {
                        progress.checks_left = CHECKS_AFTER_ADOPTION;
                        Some(why.at("adopted an older version"))
                    }
                    Verdict::TakeOver => Some(self.take_over()),
                };
                let written = self.write(progress, Some(head), &ours, &writing).await?;
                if let Some(warning) = warning.filter(|_| written != Written::No) {
                    repository.report(Report::Degraded(warning));
                }
                written
            }
            None => self.write(progress, None, &ours, &writing).await?,
        };
        if written == Written::Unannounced
            && !std::mem::replace(&mut progress.warned_of_channel, true)
        {
            let key = &self.store.key;
            let why = format!(
                "the user may not publish to {key:?}, so readers find changes by looking every second"
            );
            repository.report(Report::Degraded(storage_error(why)));
        }
        Ok(if written == Written::No { Round::Lost } else { Round::Settled })
    }

    async fn write(
        &self,
        progress: &mut Progress,
        old: Option<&Head>,
        ours: &Edition,
        writing: &Writing<'_>,
    ) -> Result<Written, Error> {
        let written =
            self.store.write(old, ours, progress.judge.least_serial(ours, old), writing).await?;
        if let Some(head) = self.store.head(&[]).await?.filter(|head| head.digest() == ours.digest)
        {
            progress.judge.is_ours(ours, &head, writing);
        }
        Ok(written)
    }

    /// It leaves the host out, since writers of one source can use different proxies.
    fn source_digest(&self, flags: &FlagSet) -> String {
        hex::encode(Sha256::digest(format!("{} {}", flags.format(), self.key_digests.join(" "))))
    }

    fn clash(&self) -> Error {
        let name = &self.store.name;
        storage_error(format_args!(
            "the name {name:?} holds the flags of another source, with another vendor or key; to end this clash, give each source its own name"
        ))
    }

    fn take_over(&self) -> Error {
        let name = &self.store.name;
        storage_error(format_args!(
            "taking the name {name:?} over from another source, whose flags nobody confirms"
        ))
    }
}

impl Progress {
    fn asking_interval(&self) -> Option<Duration> {
        let checks = (self.checks_left > 0).then(|| self.judge.rollback.fetch_interval());
        self.asking_interval.or(checks)
    }

    fn count_check(&mut self) {
        self.checks_left = self.checks_left.saturating_sub(1);
    }

    async fn edition(&mut self, flags: Arc<FlagSet>) -> Result<Arc<Edition>, Error> {
        if let Some((_, edition)) = self.ours.as_ref().filter(|(held, _)| Arc::ptr_eq(held, &flags))
        {
            return Ok(Arc::clone(edition));
        }
        let made = tokio::task::spawn_blocking(move || (Edition::of(&flags).into(), flags)).await;
        let (edition, flags) = made.map_err(|error| Error::new(ErrorKind::Other, error))?;
        Ok(Arc::clone(&self.ours.insert((flags, edition)).1))
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("name", &self.store.name).finish_non_exhaustive()
    }
}
