use std::sync::Arc;
use std::time::SystemTime;

use flag_core::FlagSet;
use flag_repo::{Error, ErrorKind, Provenance, Report, Repository, Rollback, State, Status, Topic};
use tokio::time::{Instant, timeout};

use crate::Redis;
use crate::order::{Edition, Head, Order};
use crate::store::{Store, TICK};

/// Publishes a repository's flags under a name, and confirms them every second while they are
/// ready. Any number can run at once: one that lags never rolls the others back.
#[derive(Debug)]
pub struct Writer(Store);

struct Run<'a> {
    store: &'a Store,
    id: String,
    ours: Option<(Arc<FlagSet>, Arc<Edition>)>,
    /// The digest that Redis had when it last had ours.
    base: String,
    rollback: Rollback,
    /// The lease in Redis and our own source's confirmation, when we were last behind.
    behind: Option<(u64, Option<SystemTime>)>,
    start: Instant,
}

impl Writer {
    /// A writer of the flags that readers know by `name`.
    pub fn new(redis: Redis, name: &str) -> Self {
        Self(Store::new(redis, name))
    }

    /// Publishes until the future is dropped. Faults go into the repository's status.
    pub async fn run(&self, repository: Arc<dyn Repository>) {
        let (id, rollback, start) =
            (format!("{:016x}", fastrand::u64(..)), Rollback::default(), Instant::now());
        let mut run = Run {
            store: &self.0,
            id,
            ours: None,
            base: String::new(),
            rollback,
            behind: None,
            start,
        };
        let (mut events, mut failing) = (repository.subscribe(Topic::All), false);
        loop {
            while events.try_recv().is_some() {}
            match run.round(&*repository).await {
                Ok(false) => continue,
                Ok(true) => failing = false,
                Err(_) if failing => {}
                Err(error) => {
                    failing = true;
                    repository.report(Report::Degraded(error.at("cannot publish the flags")));
                }
            }
            if let Ok(None) = timeout(TICK, events.recv()).await {
                return;
            }
        }
    }
}

impl Run<'_> {
    /// Returns `false` if another writer came between.
    async fn round(&mut self, repository: &dyn Repository) -> Result<bool, Error> {
        // The status comes first, so that it is never that of newer flags than these.
        let status = repository.status();
        let flags = repository
            .snapshot()
            .loaded()
            .cloned()
            .filter(|_| status.provenance != Provenance::Fallback);
        let Some(flags) = flags else { return Ok(true) };
        let (ours, ready) = (self.edition(flags).await?, status.state == State::Ready);
        if ready && self.base == ours.digest && self.store.confirm(&self.base, &self.id).await? {
            return Ok(true);
        }
        let head = self.store.head().await?;
        let done = match &head {
            Some(_) if !ready => return Ok(true),
            Some(head) if head.digest == ours.digest => {
                self.store.confirm(&head.digest, &self.id).await?
            }
            Some(head) if !self.supersedes(&ours, head, &status) => {
                if !self.outlasts(head, &status) {
                    return Ok(true);
                }
                let adopted = Error::new(
                    ErrorKind::Server,
                    "adopting an older version in Redis, since the source keeps to it",
                );
                repository.report(Report::Degraded(adopted));
                self.store.write(Some(head), &ours, &self.id, ready).await?
            }
            _ => self.store.write(head.as_ref(), &ours, &self.id, ready).await?,
        };
        if done {
            (self.base, self.behind) = (ours.digest.clone(), None);
        }
        Ok(done)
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

    fn supersedes(&self, ours: &Edition, head: &Head, status: &Status) -> bool {
        // Our source has gone from what Redis holds to this.
        let follows = self.base == head.digest;
        let only_ours = !head.is_seconded && (head.writer == self.id || !head.is_leased);
        match ours.order(head) {
            Order::Ahead => true,
            Order::Behind => follows && only_ours,
            Order::Level => {
                follows || !ours.is_past(head) && status.age().is_some_and(|age| age <= head.age)
            }
        }
    }

    /// The rule for versions that go back. Another writer's confirmation starts it again.
    fn outlasts(&mut self, head: &Head, status: &Status) -> bool {
        let before = self.behind.replace((head.valid_until, status.last_update));
        if before.is_none_or(|(lease, _)| lease != head.valid_until) {
            self.rollback.reset();
        }
        before != self.behind && self.rollback.confirms(self.start.elapsed())
    }
}
