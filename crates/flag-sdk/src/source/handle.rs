//! The repository as a client's transport sees it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use flag_repo::{
    Applied, Error, Events, Report, Repository, Snapshot, Standing, Status, Topic, Update,
};
use tokio::sync::watch;

/// Once the transport has ended, its updates still apply but nothing makes the source ready.
pub(super) struct RepositoryHandle {
    repository: Arc<dyn Repository>,
    ended: Arc<AtomicBool>,
    /// Its receivers learn when this handle has been dropped.
    held: watch::Sender<()>,
}

impl RepositoryHandle {
    pub(super) fn new(repository: Arc<dyn Repository>) -> Self {
        Self { repository, ended: Arc::default(), held: watch::Sender::new(()) }
    }

    /// Another handle for the same transport, with a lifetime of its own.
    pub(super) fn duplicate(&self) -> Self {
        Self { ended: Arc::clone(&self.ended), ..Self::new(Arc::clone(&self.repository)) }
    }

    /// A channel that closes once nothing can deliver through this handle any more.
    pub(super) fn lifetime(&self) -> watch::Receiver<()> {
        self.held.subscribe()
    }

    /// Notes that the transport has ended.
    pub(super) fn end(&self) {
        self.ended.store(true, Ordering::SeqCst);
        self.settle();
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

impl Repository for RepositoryHandle {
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
