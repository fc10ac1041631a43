//! The repository as a client's transport sees it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use flag_repo::{
    Applied, Error, Events, Report, Repository, Snapshot, Standing, Status, Topic, Update,
};

/// Once the transport has ended, its updates still apply but nothing makes the source ready.
pub(super) struct Gate {
    repository: Arc<dyn Repository>,
    ended: AtomicBool,
}

impl Gate {
    pub(super) fn new(repository: Arc<dyn Repository>) -> Self {
        Self { repository, ended: AtomicBool::new(false) }
    }

    /// Notes that the transport has ended, and gives the repository behind the gate.
    pub(super) fn close(&self) -> Arc<dyn Repository> {
        self.ended.store(true, Ordering::SeqCst);
        Arc::clone(&self.repository)
    }

    fn has_ended(&self) -> bool {
        self.ended.load(Ordering::SeqCst)
    }

    /// A call that was under way at the end can have undone it.
    fn settle(&self) {
        if self.has_ended() && !self.repository.status().state.is_final() {
            self.repository.report(Report::Stopped);
        }
    }
}

impl Repository for Gate {
    fn snapshot(&self) -> Snapshot {
        self.repository.snapshot()
    }

    fn apply(&self, mut update: Update<'_>) -> Result<Applied, Error> {
        let late = self.has_ended() && update.standing == Standing::Unjudged;
        if late {
            update.standing = Standing::Unproven;
        }
        let result = self.repository.apply(update);
        self.settle();
        match result {
            Ok(Applied::Older(_)) if late => Ok(Applied::Outdated),
            Err(error) if late => {
                self.repository.report(Report::Degraded(error.clone()));
                Err(error)
            }
            result => result,
        }
    }

    fn status(&self) -> Status {
        self.repository.status()
    }

    fn report(&self, report: Report) {
        if !(self.has_ended() && matches!(report, Report::Confirmed)) {
            self.repository.report(report);
            self.settle();
        }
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
