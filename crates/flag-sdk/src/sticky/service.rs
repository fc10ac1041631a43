//! Between the client and a store: loads with a deadline, and saves in the background.

use std::collections::{BTreeSet, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, ErrorKind, Snapshot};
use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use transport_http::Backoff;

use super::local::Local;
use super::unsaved::Unsaved;
use super::{Assignments, MemoryStore, StickyKey, StickyStore, document};
use crate::lock;
use crate::losses::{Cause, Losses, Lost};
use crate::services::{Request, Services};
use crate::task::{Task, attempt, runtime};

const SAVE_TIMEOUT: Duration = Duration::from_secs(5);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(10);
const SAVES_AT_ONCE: usize = 64;
/// While the store is down, the assignments of at most this many users wait for it.
const MOST_UNSAVED: usize = 100_000;
/// After this many loads in a row have timed out, requests stop waiting for the store.
const STRIKES: u32 = 3;

pub(crate) struct Settings {
    pub(crate) is_on: bool,
    pub(crate) store: Option<Arc<dyn StickyStore>>,
    pub(crate) timeout: Duration,
    pub(crate) attributes: Vec<String>,
    pub(crate) memory: usize,
    pub(crate) only_when_needed: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let timeout = Duration::from_millis(250);
        Self {
            is_on: false,
            store: None,
            timeout,
            attributes: Vec::new(),
            memory: 50_000,
            only_when_needed: false,
        }
    }
}

pub(crate) struct Sticky {
    shared: Arc<Shared>,
    task: Task,
}

struct Shared {
    store: Arc<dyn StickyStore>,
    settings: Settings,
    local: Option<Local>,
    services: Arc<Services>,
    losses: Arc<Losses>,
    unsaved: Mutex<HashMap<StickyKey, Unsaved>>,
    queued: Notify,
    /// Rounds of saving take turns, so that an older assignment cannot land after a newer one.
    turn: tokio::sync::Mutex<()>,
    timeouts: AtomicU32,
    tripped: Notify,
    closed: AtomicBool,
}

impl Sticky {
    pub(crate) fn start(
        mut settings: Settings,
        services: Arc<Services>,
        losses: Arc<Losses>,
    ) -> Result<Option<Self>, Error> {
        if !settings.is_on {
            return Ok(None);
        }
        // A store in memory cannot fail, and so needs no copy.
        let needs_copy = settings.store.is_some() && settings.memory > 0;
        let local = needs_copy.then(|| Local::new(settings.memory));
        let store = settings.store.take().unwrap_or_else(|| Arc::new(MemoryStore::new()));
        let (unsaved, queued, turn, timeouts, tripped, closed) = Default::default();
        let shared = Arc::new(Shared {
            store,
            settings,
            local,
            services,
            losses,
            unsaved,
            queued,
            turn,
            timeouts,
            tripped,
            closed,
        });
        let it = Arc::clone(&shared);
        let task = Task::spawn(async move {
            let prepare = AssertUnwindSafe(it.store.prepare()).catch_unwind();
            _ = tokio::join!(prepare, it.keep_saving(), it.keep_probing());
        })?;
        Ok(Some(Self { shared, task }))
    }

    pub(crate) fn keys<'a>(
        &self,
        sources: impl Iterator<Item = &'a Snapshot>,
        context: &Context,
        inputs: &Inputs,
    ) -> Vec<StickyKey> {
        let Settings { attributes, only_when_needed, .. } = &self.shared.settings;
        let needed = sources
            .filter(|flags| !only_when_needed || !attributes.is_empty() || flags.has_experiments());
        let keys = needed.flat_map(|flags| flags.sticky_keys(context, inputs, attributes));
        keys.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// What is stored under `keys` or is about to be; or else the local copy, and why.
    pub(crate) async fn load(&self, keys: &[StickyKey]) -> (Vec<Assignments>, Option<Error>) {
        let shared = &self.shared;
        // These are read first: by the time the store answers, they can have left the queue.
        let unsaved: Vec<Unsaved> = {
            let all = lock(&shared.unsaved);
            keys.iter().map(|key| all.get(key).cloned().unwrap_or_default()).collect()
        };
        let (mut stored, error) = match shared.load(keys).await {
            Ok(stored) => (stored, None),
            Err(error) => (shared.local.iter().flat_map(|it| it.get(keys)).collect(), Some(error)),
        };
        let mut documents = Vec::with_capacity(keys.len());
        for (key, unsaved) in keys.iter().zip(unsaved) {
            let mut held = match stored.iter().position(|held| held.key == *key) {
                Some(index) => stored.swap_remove(index),
                None => Assignments::new(key.clone()),
            };
            unsaved.apply_to(&mut held.assignments);
            if error.is_none()
                && let Some(local) = &shared.local
            {
                local.replace(&held);
            }
            documents.push(held);
        }
        (documents, error)
    }

    /// Queues what an evaluation has assigned. `loaded` is what that evaluation knew to be stored.
    pub(crate) fn queue(&self, assigned: Assignments, loaded: &[Assignments]) {
        let (shared, key) = (&self.shared, assigned.key);
        let held = loaded.iter().find(|held| held.key == key);
        let (replacements, additions) = assigned
            .assignments
            .into_iter()
            .partition(|(name, _)| held.is_some_and(|held| held.assignments.contains_key(name)));
        let new = Unsaved { additions, replacements };
        if let Some(local) = &shared.local {
            local.add(&key, &new);
        }
        let mut unsaved = lock(&shared.unsaved);
        if let Some(waiting) = unsaved.get_mut(&key) {
            waiting.append(new);
        } else if shared.closed.load(Ordering::SeqCst) {
            shared.losses.count(Lost::Assignments, Cause::Closed);
        } else if unsaved.len() < MOST_UNSAVED {
            unsaved.insert(key, new);
        } else {
            shared.losses.count(Lost::Assignments, Cause::Full);
        }
        shared.queued.notify_one();
    }

    pub(crate) async fn flush(&self) -> Result<(), Error> {
        runtime()?;
        let late = |_| {
            Error::new(
                ErrorKind::Timeout,
                format_args!("sticky assignments were not saved within {FLUSH_TIMEOUT:?}"),
            )
        };
        timeout(FLUSH_TIMEOUT, self.shared.save_all()).await.map_err(late)?
    }

    /// Saves what it can, and counts the rest.
    pub(crate) async fn close(&self) -> Result<(), Error> {
        self.task.stop().await;
        let flushed = self.flush().await;
        self.abandon();
        flushed
    }

    fn abandon(&self) {
        self.shared.closed.store(true, Ordering::SeqCst);
        let left = std::mem::take(&mut *lock(&self.shared.unsaved));
        left.iter().for_each(|_| self.shared.losses.count(Lost::Assignments, Cause::Closed));
    }
}

impl Drop for Sticky {
    fn drop(&mut self) {
        self.abandon();
    }
}

impl Shared {
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        if self.timeouts.load(Ordering::SeqCst) >= STRIKES {
            return Err(Error::new(ErrorKind::Timeout, "the sticky store has stopped answering"));
        }
        let result = attempt(self.settings.timeout, self.store.load(keys)).await;
        if !is_timeout(&result) {
            self.timeouts.store(0, Ordering::SeqCst);
        } else if self.timeouts.fetch_add(1, Ordering::SeqCst) + 1 == STRIKES {
            self.tripped.notify_one();
        }
        self.services.note(Request::LoadAssignments, result)
    }

    /// While the breaker is open, looks for a load that is quick enough.
    async fn keep_probing(&self) {
        let keys = [StickyKey::new("flag-sdk", "probe")];
        loop {
            self.tripped.notified().await;
            let mut backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(2));
            while self.timeouts.load(Ordering::SeqCst) >= STRIKES {
                // The longer limit lets the store find out that its connection is dead.
                let (start, limit) = (Instant::now(), self.settings.timeout);
                let result = attempt(SAVE_TIMEOUT.max(limit), self.store.load(&keys)).await;
                if !is_timeout(&result) && start.elapsed() <= limit {
                    self.timeouts.store(0, Ordering::SeqCst);
                } else {
                    sleep(backoff.next_delay()).await;
                }
            }
        }
    }

    async fn keep_saving(&self) {
        loop {
            self.queued.notified().await;
            let mut backoff = Backoff::default();
            while self.save_all().await.is_err() {
                sleep(backoff.next_delay()).await;
            }
        }
    }

    /// One user's failure does not keep the others from being saved.
    async fn save_all(&self) -> Result<(), Error> {
        let _turn = self.turn.lock().await;
        let mut waiting: Vec<_> = lock(&self.unsaved).keys().cloned().collect();
        fastrand::shuffle(&mut waiting);
        let mut failure = Ok(());
        for batch in waiting.chunks(SAVES_AT_ONCE) {
            let results = join_all(batch.iter().map(|key| self.save(key))).await;
            let store_is_down = results.iter().all(Result::is_err);
            failure = results.into_iter().fold(failure, Result::and);
            if store_is_down {
                break;
            }
        }
        failure
    }

    async fn save(&self, key: &StickyKey) -> Result<(), Error> {
        let Some(new) = lock(&self.unsaved).get(key).cloned() else { return Ok(()) };
        let save = async {
            if !new.additions.is_empty() {
                self.store.merge_missing(&document(key, new.additions.clone())).await?;
            }
            if !new.replacements.is_empty() {
                self.store.merge(&document(key, new.replacements.clone())).await?;
            }
            Ok(())
        };
        match self.services.note(Request::SaveAssignments, attempt(SAVE_TIMEOUT, save).await) {
            Err(error) if error.kind() == ErrorKind::Refused => {
                self.losses.count(Lost::Assignments, Cause::Refused)
            }
            result => result?,
        }
        let mut unsaved = lock(&self.unsaved);
        if unsaved.get(key) == Some(&new) {
            unsaved.remove(key);
        }
        Ok(())
    }
}

fn is_timeout<T>(result: &Result<T, Error>) -> bool {
    result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Timeout)
}
