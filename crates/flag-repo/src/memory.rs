use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use arc_swap::ArcSwapOption;
use flag_core::{Change, FlagSet, ParseOptions};

use crate::board::StatusBoard;
use crate::versions::{History, Next};
use crate::{
    Applied, Error, ErrorKind, Events, OlderPart, Provenance, Report, Repository, Snapshot,
    Standing, State, Status, Topic, Update, UpdateKind, lock,
};

/// A [`Repository`] in memory. Writers take turns; readers never wait for them.
#[derive(Default)]
pub struct MemoryRepository {
    visible: ArcSwapOption<FlagSet>,
    /// What the child of a fork needs, since it can take neither of the locks.
    shown: ArcSwapOption<Shown>,
    writer: Mutex<Writer>,
    /// Apart from `writer`, so that reading it does not wait for a document to compile.
    board: Arc<StatusBoard>,
}

/// The flags that readers see, and where they came from.
struct Shown {
    flags: Arc<FlagSet>,
    provenance: Provenance,
    changed_at: Option<SystemTime>,
}

#[derive(Default)]
struct Writer {
    history: History,
    holding: bool,
    /// The status's count, with those that are held back.
    replacements: u64,
}

impl MemoryRepository {
    /// A repository with no flags.
    pub fn new() -> Self {
        Self::default()
    }

    /// A repository that reads documents with `options`, such as a decryption key.
    pub fn with_options(options: ParseOptions) -> Self {
        let writer = Writer { history: History::new(options), ..Writer::default() };
        Self { writer: Mutex::new(writer), ..Self::default() }
    }

    /// Names the source in the status and the log.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        self.board.change(|status| status.name = name.into());
        self
    }

    /// In the child of a fork, starts this new repository with the flags of `parent`. It takes no
    /// lock of `parent`'s, since the thread that held one would be gone.
    ///
    /// The flags are stale until their source confirms them, and an older version does not replace
    /// live ones. A fallback is not inherited.
    pub fn inherit_flags(&self, parent: &Self) -> Result<(), Error> {
        let Some(shown) = parent.shown.load_full() else { return Ok(()) };
        // The time is missing if the fork came in the middle of the first update.
        let current_at = parent.board.last_update().unwrap_or_else(SystemTime::now);
        // They are compiled again, because parts of a set are built at first use, under a lock.
        let document = shown.flags.to_document();
        let mut update = Update::document(&document).in_format(shown.flags.format());
        update.changed_at = shown.changed_at;
        update.kind = match shown.provenance {
            Provenance::Live => UpdateKind::Unconfirmed(current_at),
            Provenance::Cache => UpdateKind::Cached(current_at),
            Provenance::Fallback | Provenance::None => return Ok(()),
        };
        self.apply(update.with_origin("the parent's flags")).map(drop)
    }

    /// How the newest flags differ from those that readers see.
    fn unshown(&self, writer: &Writer) -> Vec<Change> {
        let Some(flags) = writer.history.latest() else { return Vec::new() };
        match self.snapshot().loaded() {
            Some(old) => flags.changes_since(old),
            None => flags.changes_since(&FlagSet::empty(flags.format())),
        }
    }

    /// Events are queued while the writer's lock is held, which keeps them in order.
    fn show(&self, writer: &Writer, changes: &[Change]) {
        let Some(flags) = writer.history.latest() else { return };
        let (provenance, changed_at) = (writer.history.provenance(), writer.history.changed_at());
        // This comes first, so that a child never has older flags than its parent has read.
        self.shown.store(Some(Arc::new(Shown {
            flags: Arc::clone(flags),
            provenance,
            changed_at,
        })));
        self.visible.store(Some(Arc::clone(flags)));
        if !changes.is_empty() {
            tracing::debug!(changed = changes.len(), "flags changed");
            self.board.listeners.flags_changed(changes, &Arc::clone(flags).into());
        }
    }

    fn release_from(&self, writer: &Writer) {
        self.show(writer, &self.unshown(writer));
        self.board
            .change(|status| (status.held, status.replacements) = (false, writer.replacements));
    }
}

/// Records what an update that was accepted shows.
fn accept(status: &mut Status, update: Update<'_>, provenance: Provenance) {
    status.provenance = status.provenance.max(provenance);
    match (update.kind, update.standing) {
        (UpdateKind::Cached(saved), _) => {
            (status.state, status.last_update) = (State::Stale, Some(saved));
        }
        (UpdateKind::Fallback, _) => status.state = State::Stale,
        (UpdateKind::Unconfirmed(current_at), _) => {
            status.last_update = status.last_update.max(Some(current_at));
            if status.state == State::NotReady {
                status.state = State::Stale;
            }
        }
        (_, Standing::Proof | Standing::Pushed) => status.mark_fresh(),
        (
            UpdateKind::Document | UpdateKind::Replacement | UpdateKind::Patch,
            Standing::Unjudged,
        ) => {
            status.mark_fresh();
        }
        (UpdateKind::Document | UpdateKind::Replacement | UpdateKind::Part, _) => {
            status.last_update = Some(SystemTime::now());
        }
        // One feature says nothing of the others.
        (_, Standing::Unjudged) if status.state == State::Ready => status.mark_fresh(),
        _ => {}
    }
}

impl Repository for MemoryRepository {
    #[inline]
    fn snapshot(&self) -> Snapshot {
        Snapshot(self.visible.load())
    }

    fn apply(&self, update: Update<'_>) -> Result<Applied, Error> {
        let mut writer = lock(&self.writer);
        let unjudged = update.standing == Standing::Unjudged;
        let placed = |error: Error| match update.origin {
            Some(origin) => error.at(origin),
            None => error,
        };
        let provenance = self.board.status().provenance;
        let holds = writer.holding && provenance == Provenance::Live;
        let adopts_a_feature = update.adopts.iter().any(|it| matches!(it, OlderPart::Feature(_)));
        let ignores_versions = update.kind == UpdateKind::Replacement || adopts_a_feature;
        let replaces_live_flags =
            ignores_versions && writer.history.provenance() == Provenance::Live;
        let (advanced, older) = match writer.history.advance(update).map_err(placed) {
            Ok(Next::Accepted(_)) => (true, None),
            Ok(Next::Older(flags, parts)) => (flags.is_some(), Some(placed(Error::older(parts)))),
            Ok(Next::Same) => (false, None),
            Ok(Next::Outdated) => return Ok(Applied::Outdated),
            Ok(Next::Gap { .. }) => {
                if unjudged {
                    let gap = Error::new(ErrorKind::Server, "a patch skipped a version");
                    self.report(Report::Interrupted(placed(gap)));
                }
                return Ok(Applied::Gap);
            }
            Err(error) => {
                if unjudged {
                    self.report(Report::Interrupted(error.clone()));
                }
                return Err(error);
            }
        };
        writer.replacements += u64::from(replaces_live_flags);
        let changes = if advanced { self.unshown(&writer) } else { Vec::new() };
        let held = holds && !changes.is_empty();
        // Under this lock, whoever has seen the new flags finds the status that goes with them.
        self.board.change(|status| {
            status.changed_at = writer.history.changed_at();
            if advanced {
                status.held = held;
                status.updates += u64::from(!changes.is_empty());
            }
            if advanced && !held {
                status.replacements = writer.replacements;
                self.show(&writer, &changes);
            }
            match &older {
                None => accept(status, update, writer.history.provenance()),
                Some(why) if unjudged => status.record(Report::Interrupted(why.clone())),
                // The first live flags are served also if they fall short of a gap.
                Some(_) if provenance < writer.history.provenance() => {
                    status.provenance = writer.history.provenance();
                    status.last_update = Some(SystemTime::now());
                }
                Some(_) => {}
            }
        });
        Ok(match older {
            Some(_) if update.standing == Standing::Overtaken => Applied::Outdated,
            Some(why) if !unjudged => Applied::Older(why),
            _ if held => Applied::Held,
            Some(_) if advanced => Applied::PartlyOutdated(changes),
            Some(_) => Applied::Outdated,
            None if changes.is_empty() => Applied::Unchanged,
            None => Applied::Changed(changes),
        })
    }

    fn status(&self) -> Status {
        self.board.status()
    }

    fn report(&self, report: Report) {
        self.board.change(|status| status.record(report));
    }

    fn subscribe(&self, topic: Topic) -> Events {
        self.board.subscribe(topic)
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
