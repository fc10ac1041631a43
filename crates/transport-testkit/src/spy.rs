//! A repository that notes how a transport treats it.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use flag_core::Context;
use flag_repo::{
    Applied, Error, ErrorKind, Events, MemoryRepository, Report, Repository, Snapshot, Standing,
    Status, Topic, Update, UpdateKind,
};
use tokio::sync::watch;
use tokio::time::Instant;

/// A transport *spins* if it has this many faults within [`SPIN_WINDOW`].
pub(crate) const SPIN_FAULTS: usize = 100;
pub(crate) const SPIN_WINDOW: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(crate) struct Spy {
    flags: MemoryRepository,
    notes: Mutex<Notes>,
    spins: watch::Sender<bool>,
}

#[derive(Default)]
pub(crate) struct Notes {
    /// The first sign that an update came after a newer one.
    pub(crate) disorder: Option<String>,
    /// Why the last document that could not be read was refused.
    pub(crate) refusal: Option<Error>,
    /// How a twin without polls has said that a subscription ended early.
    pub(crate) early_end: Option<Error>,
    recent_faults: VecDeque<Instant>,
}

impl Spy {
    pub(crate) fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn value(&self, key: &str) -> Option<u8> {
        self.snapshot().evaluate(key, &Context::default()).get()
    }

    pub(crate) async fn until_it_spins(&self) {
        self.spins.subscribe().wait_for(|spins| *spins).await.ok();
    }

    pub(crate) fn has_seen_it_spin(&self) -> bool {
        *self.spins.borrow()
    }

    /// Unwinds the caller if it spins. One that never yields would otherwise keep the thread, and
    /// with it every scenario, for ever.
    fn count_fault(&self) {
        let now = Instant::now();
        let faults = {
            let faults = &mut self.notes().recent_faults;
            faults.retain(|&fault| now.saturating_duration_since(fault) < SPIN_WINDOW);
            faults.push_back(now);
            faults.len()
        };
        // To unwind from a destructor that runs during a panic would abort the process.
        if faults >= SPIN_FAULTS && !std::thread::panicking() {
            self.spins.send_replace(true);
            std::panic::resume_unwind(Box::new("the kit stopped a transport that spins"));
        }
    }
}

impl Repository for Spy {
    fn apply(&self, update: Update<'_>) -> Result<Applied, Error> {
        // The lock keeps other updates from coming between the two readings.
        let mut notes = self.notes();
        let before = self.value("a");
        let result = self.flags.apply(update);
        let after = self.value("a");

        // A transport that gives its updates a standing expects late ones, and reports its faults.
        let is_unjudged = update.standing == Standing::Unjudged;
        let is_live = !matches!(update.kind, UpdateKind::Cached(_) | UpdateKind::Fallback);
        let is_late =
            is_live && matches!(result, Ok(Applied::Outdated | Applied::PartlyOutdated(_)));
        if let Some((before, after)) = before.zip(after) {
            if after < before {
                notes.disorder.get_or_insert(format!("version {after} replaced version {before}"));
            } else if is_unjudged && is_late {
                notes
                    .disorder
                    .get_or_insert(format!("an older update came after version {before}"));
            }
        }
        if let Err(error) = &result {
            notes.refusal = Some(error.clone());
        }
        drop(notes);
        if is_unjudged && (is_late || result.is_err()) {
            self.count_fault();
        }
        result
    }

    fn report(&self, report: Report) {
        if let Report::Degraded(error) = &report
            && error.kind() == ErrorKind::Closed
        {
            self.notes().early_end = Some(error.clone());
        }
        if let Report::Interrupted(_) | Report::Degraded(_) | Report::Failed(_) = report {
            self.count_fault();
        }
        self.flags.report(report);
    }

    fn snapshot(&self) -> Snapshot {
        self.flags.snapshot()
    }

    fn status(&self) -> Status {
        self.flags.status()
    }

    fn subscribe(&self, topic: Topic) -> Events {
        self.flags.subscribe(topic)
    }

    fn hold_updates(&self, hold: bool) {
        self.flags.hold_updates(hold);
    }

    fn release(&self) {
        self.flags.release();
    }
}
