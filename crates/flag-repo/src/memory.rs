use std::fmt;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwapOption;
use flag_core::{FlagSet, ParseOptions};

use crate::versions::{History, Next};
use crate::{
    Applied, Error, Events, Listeners, Report, Repository, Snapshot, State, Status, Topic, Update,
    UpdateKind, lock,
};

/// A [`Repository`] in memory. Writers take turns; readers never wait for them.
#[derive(Default)]
pub struct MemoryRepository {
    visible: ArcSwapOption<FlagSet>,
    writer: Mutex<Writer>,
    /// Apart from `writer`, so that reading it does not wait for a document to compile.
    status: Mutex<Status>,
    listeners: Listeners,
}

#[derive(Default)]
struct Writer {
    history: History,
    holding: bool,
}

impl MemoryRepository {
    /// A repository with no flags.
    pub fn new() -> Self {
        Self::default()
    }

    /// A repository that reads documents with `options`, such as a decryption key.
    pub fn with_options(options: ParseOptions) -> Self {
        let writer = Writer { history: History::new(options), holding: false };
        Self { writer: Mutex::new(writer), ..Self::default() }
    }

    /// Events are queued while the writer's lock is held, which keeps them in order.
    fn show(&self, writer: &Writer) -> Applied {
        let Some(flags) = writer.history.latest() else { return Applied::Unchanged };
        let changes = match self.visible.swap(Some(Arc::clone(flags))) {
            Some(old) => flags.changes_since(&old),
            None => flags.changes_since(&FlagSet::empty(flags.format())),
        };
        if changes.is_empty() {
            return Applied::Unchanged;
        }
        tracing::debug!(changed = changes.len(), "flags changed");
        self.listeners.flags_changed(&changes, &Arc::clone(flags).into());
        Applied::Changed(changes)
    }

    fn show_or_hold(&self, writer: &Writer) -> Applied {
        let loaded = self.status().last_update.is_some();
        let hidden = |flags: &Arc<FlagSet>| !flags.changes_since(&self.snapshot()).is_empty();
        let held = writer.holding && loaded && writer.history.latest().is_some_and(hidden);
        let applied = if held { Applied::Held } else { self.show(writer) };
        self.change_status(|status| status.held = held);
        applied
    }

    fn release_from(&self, writer: &Writer) {
        self.show(writer);
        self.change_status(|status| status.held = false);
    }

    fn change_status(&self, change: impl FnOnce(&mut Status)) {
        let mut status = lock(&self.status);
        let old = status.clone();
        change(&mut status);
        if status.is_news_after(&old) {
            self.listeners.status_changed(&status);
        }
    }
}

impl Repository for MemoryRepository {
    #[inline]
    fn snapshot(&self) -> Snapshot {
        Snapshot(self.visible.load())
    }

    fn apply(&self, update: Update<'_>) -> Result<Applied, Error> {
        let mut writer = lock(&self.writer);
        let applied = match writer.history.advance(update) {
            Ok(Next::Accepted(_)) => self.show_or_hold(&writer),
            Ok(Next::Partly(_)) => match self.show_or_hold(&writer) {
                Applied::Changed(changes) => Applied::PartlyOutdated(changes),
                Applied::Unchanged => Applied::PartlyOutdated(Vec::new()),
                held => held,
            },
            Ok(Next::Same) => Applied::Unchanged,
            Ok(Next::Outdated) => Applied::Outdated,
            Ok(Next::Gap) => return Ok(Applied::Gap),
            Err(error) => {
                let error = update.origin.into_iter().fold(error, Error::at);
                self.report(Report::Interrupted(error.clone()));
                return Err(error);
            }
        };
        self.change_status(|status| match update.kind {
            UpdateKind::Document | UpdateKind::Replacement => status.mark_fresh(),
            _ if applied == Applied::Outdated => {}
            UpdateKind::Cached(saved) => {
                (status.state, status.last_update) = (State::Stale, Some(saved));
            }
            UpdateKind::Patch => status.mark_fresh(),
            // One feature says nothing of the others.
            _ if status.state == State::Ready => status.mark_fresh(),
            _ => {}
        });
        Ok(applied)
    }

    fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    fn report(&self, report: Report) {
        self.change_status(|status| status.record(report));
    }

    fn subscribe(&self, topic: Topic) -> Events {
        self.listeners.subscribe(topic)
    }

    fn hold_updates(&self, hold: bool) {
        let mut writer = lock(&self.writer);
        writer.holding = hold;
        if !hold {
            self.release_from(&writer);
        }
    }

    fn release(&self) {
        self.release_from(&lock(&self.writer));
    }
}

impl fmt::Debug for MemoryRepository {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryRepository")
            .field("flags", &*self.snapshot())
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}
