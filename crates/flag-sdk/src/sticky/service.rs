//! Between the client and a store: loads with a deadline, and saves in the background.

use std::collections::{BTreeSet, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, ErrorKind, Report, Repository, Snapshot};
use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::sync::Notify;
use transport_http::Backoff;

use super::{Assignments, StickyKey, StickyStore};
use crate::lock;
use crate::task::{Task, runtime};

const LOAD_TIMEOUT: Duration = Duration::from_millis(250);
const SAVE_TIMEOUT: Duration = Duration::from_secs(5);
const SAVES_AT_ONCE: usize = 32;
/// While the store is down, the assignments of at most this many users wait for it.
const MOST_UNSAVED: usize = 100_000;

#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) store: Option<Arc<dyn StickyStore>>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) attributes: Vec<String>,
}

pub(crate) struct Sticky {
    shared: Arc<Shared>,
    timeout: Duration,
    attributes: Vec<String>,
    saving: Task,
}

struct Shared {
    store: Arc<dyn StickyStore>,
    /// Where faults are reported.
    repository: Arc<dyn Repository>,
    unsaved: Mutex<HashMap<StickyKey, Assignments>>,
    queued: Notify,
    /// Rounds of saving take turns, so that an older assignment cannot land after a newer one.
    turn: tokio::sync::Mutex<()>,
}

impl Sticky {
    pub(crate) fn start(
        settings: Settings,
        repository: Arc<dyn Repository>,
    ) -> Result<Option<Self>, Error> {
        let Settings { store: Some(store), timeout, attributes } = settings else {
            return Ok(None);
        };
        let (unsaved, queued, turn) = Default::default();
        let shared = Arc::new(Shared { store, repository, unsaved, queued, turn });
        let saving = Task::spawn(Arc::clone(&shared).keep_saving())?;
        Ok(Some(Self { shared, timeout: timeout.unwrap_or(LOAD_TIMEOUT), attributes, saving }))
    }

    pub(crate) fn keys<'a>(
        &self,
        sources: impl Iterator<Item = &'a Snapshot>,
        context: &Context,
        inputs: &Inputs,
    ) -> Vec<StickyKey> {
        let keys = sources.flat_map(|flags| flags.sticky_keys(context, inputs, &self.attributes));
        keys.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// What is stored under `keys` or is about to be, unless the store fails.
    pub(crate) async fn load(&self, keys: &[StickyKey]) -> Option<Vec<Assignments>> {
        if keys.is_empty() {
            return Some(Vec::new());
        }
        // These are read first: by the time the store answers, they can have left the queue.
        let unsaved: Vec<_> = {
            let all = lock(&self.shared.unsaved);
            keys.iter().filter_map(|key| all.get(key).cloned()).collect()
        };
        let load = self.shared.store.load(keys);
        let mut stored = self.shared.attempt("load", self.timeout, load).await.ok()?;
        for new in unsaved {
            match stored.iter_mut().find(|held| held.key == new.key) {
                Some(held) => held.assignments.extend(new.assignments),
                None => stored.push(new),
            }
        }
        Some(stored)
    }

    pub(crate) fn queue(&self, new: Assignments) {
        let mut unsaved = lock(&self.shared.unsaved);
        if let Some(waiting) = unsaved.get_mut(&new.key) {
            waiting.assignments.extend(new.assignments);
        } else if unsaved.len() < MOST_UNSAVED {
            unsaved.insert(new.key.clone(), new);
        } else {
            let error = Error::new(ErrorKind::Storage, "too many sticky assignments are unsaved");
            self.shared.repository.report(Report::Degraded(error));
        }
        self.shared.queued.notify_one();
    }

    pub(crate) async fn flush(&self) -> Result<(), Error> {
        self.shared.save_all().await
    }

    pub(crate) async fn stop(&self) {
        self.saving.stop().await;
    }
}

impl Shared {
    async fn keep_saving(self: Arc<Self>) {
        loop {
            self.queued.notified().await;
            let mut backoff = Backoff::default();
            while self.save_all().await.is_err() {
                tokio::time::sleep(backoff.next_delay()).await;
            }
        }
    }

    /// One user's failure does not keep the others of its batch from being saved.
    async fn save_all(&self) -> Result<(), Error> {
        let _turn = self.turn.lock().await;
        let waiting: Vec<_> = lock(&self.unsaved).values().cloned().collect();
        let mut failure = Ok(());
        for batch in waiting.chunks(SAVES_AT_ONCE) {
            let results = join_all(batch.iter().map(|new| self.save(new))).await;
            let store_is_down = results.iter().all(Result::is_err);
            failure = results.into_iter().fold(failure, Result::and);
            if store_is_down {
                break;
            }
        }
        failure
    }

    async fn save(&self, new: &Assignments) -> Result<(), Error> {
        self.attempt("save", SAVE_TIMEOUT, self.store.merge(new)).await?;
        let mut unsaved = lock(&self.unsaved);
        if unsaved.get(&new.key) == Some(new) {
            unsaved.remove(&new.key);
        }
        Ok(())
    }

    async fn attempt<T>(
        &self,
        verb: &str,
        limit: Duration,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let result = match runtime() {
            Ok(_) => match tokio::time::timeout(limit, AssertUnwindSafe(work).catch_unwind()).await
            {
                Ok(Ok(result)) => result,
                Ok(Err(_)) => Err(Error::new(ErrorKind::Other, "the store panicked")),
                Err(_) => {
                    Err(Error::new(ErrorKind::Timeout, format!("no answer within {limit:?}")))
                }
            },
            Err(error) => Err(error),
        };
        result
            .map_err(|error| error.at(format_args!("cannot {verb} sticky assignments")))
            .inspect_err(|error| self.repository.report(Report::Degraded(error.clone())))
    }
}
