//! What a writer should do about flags in Redis that are not its own. "Ours" are the writer's flags
//! and "theirs" those in Redis. `now` counts from the writer's start.

use std::fmt::Display;
use std::time::Duration;

use flag_repo::{Error, ErrorKind, Provenance, Rollback};

use super::base::Base;
use super::contribution::Contribution;
use super::fates::Fates;
use super::head::{Head, TICK};
use super::order::{Edition, Order};
use super::watch::{Answer, Watch};

/// How long another source's flags must have been unconfirmed before they are replaced.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(30);
const TAKEN_BACK: &str = "another writer has adopted an older version than ours, or deleted a flag";

/// What a writer knows of itself and of its source.
pub(crate) struct Writing<'a> {
    pub(crate) writer: &'a str,
    /// Tells its source from others.
    pub(crate) source: &'a str,
    pub(crate) is_ready: bool,
    pub(crate) provenance: Provenance,
    /// How long ago the source last confirmed the flags.
    pub(crate) age: Option<Duration>,
    /// How many times the source has adopted flags whatever their versions.
    pub(crate) replacements: u64,
}

pub(crate) enum Verdict {
    Store,
    /// Store ours although they are older, since the source has kept to them for the whole wait.
    Adopt(Error),
    /// Store ours in the place of another source's, which nobody confirms.
    TakeOver,
    /// Theirs are another source's.
    Clash,
    /// Theirs are later than ours as far as we can tell, or a ready writer looks after them.
    Leave,
    /// Theirs are ahead of ours, but nobody confirms them, so the wait is running.
    Outlast(Error),
    /// Theirs are later and nobody confirms them, but no wait runs while our source is not ready.
    Stuck(Error),
    /// Storing ours would lose something of theirs, so make only these changes to them. If they
    /// turn out to change nothing, this is why we are stuck, if we are.
    Contribute(Contribution, Option<Error>),
    /// Theirs may be ahead of ours, and whether a writer confirms them is yet to be seen.
    Watch,
    /// Theirs may be ahead of ours, and a new answer of our source will tell. This is why the last
    /// try brought none.
    Ask(Option<Error>),
}

#[derive(Default)]
pub(crate) struct Judge {
    /// The rule, of which each watch gets a copy.
    pub(crate) rollback: Rollback,
    /// The next verdict counts it.
    pub(crate) answer: Option<Answer>,
    base: Option<Base>,
    fates: Fates,
    /// The digest of our flags, and when we got them.
    got: (String, Duration),
    /// When we got our first flags, unless they were a cache file's or a parent's.
    live_since: Option<Duration>,
    /// It lasts while Redis has other flags than ours.
    watch: Option<Watch>,
}

/// What one verdict goes by.
struct Case<'a> {
    ours: &'a Edition,
    theirs: &'a Head,
    writing: &'a Writing<'a>,
    base: Option<&'a Base>,
    fates: &'a Fates,
    watch: &'a mut Watch,
    /// Whether another writer confirms theirs.
    is_confirmed: bool,
    /// Whether all that we have came from the source after theirs were stored.
    came_later: bool,
    /// How long ago we got our flags.
    held_for: Duration,
    /// When our source was asked, if it has just answered.
    answered: Option<Duration>,
}

impl Judge {
    /// Each round begins with this, also while Redis cannot be reached.
    pub(crate) fn note_ours(&mut self, now: Duration, ours: &Edition, writing: &Writing<'_>) {
        // Flags that a parent process has passed on say as little of the present as a cache file's.
        let is_inherited = !writing.is_ready && writing.age.is_some_and(|age| age > now);
        let is_from_before = is_inherited || writing.provenance == Provenance::Cache;
        if self.got.0.is_empty() && writing.provenance == Provenance::Live && !is_from_before {
            self.live_since = Some(now);
        }
        if self.got.0 != ours.digest {
            self.got = (ours.digest.clone(), now);
        }
        if is_from_before {
            self.fates.start_from_cache(now, ours, writing.age.unwrap_or(Duration::MAX));
        }
    }

    /// Notes that Redis has our flags.
    pub(crate) fn is_ours(
        &mut self,
        now: Duration,
        ours: &Edition,
        head: &Head,
        writing: &Writing<'_>,
    ) {
        self.base = Some(Base::new(self.base.take(), ours, head, writing));
        self.fates.look(now, ours, head);
        self.watch = None;
    }

    /// Notes that we have confirmed theirs, which differ from ours only in their versions.
    pub(crate) fn has_confirmed(&mut self, head: &Head) {
        if let Some(watch) = &mut self.watch {
            watch.skip_own_confirmation(head);
        }
    }

    /// Readers tell by the serial whether flags that are stored again after a snapshot come after
    /// their own.
    pub(crate) fn least_serial(&self, ours: &Edition, head: Option<&Head>) -> u64 {
        self.base.as_ref().zip(head).map_or(0, |(base, head)| base.least_serial(ours, head))
    }

    /// How often to ask the source while this verdict stands.
    pub(crate) fn asking_interval(&self, verdict: &Verdict) -> Option<Duration> {
        let interval = match verdict {
            Verdict::Outlast(_) => self.rollback.fetch_interval(),
            Verdict::Ask(_) => TICK,
            _ => return None,
        };
        Some(interval.max(self.watch.as_ref()?.backoff()))
    }

    /// `theirs` is `None` if Redis holds no flags.
    pub(crate) fn verdict(
        &mut self,
        now: Duration,
        ours: &Edition,
        theirs: Option<&Head>,
        writing: &Writing<'_>,
    ) -> Verdict {
        let Some(theirs) = theirs else {
            let would_undo = !writing.is_ready && self.fates.would_undo(ours);
            return if would_undo {
                Verdict::Stuck(not_stored(TAKEN_BACK))
            } else {
                Verdict::Store
            };
        };
        let watch =
            self.watch.get_or_insert_with(|| Watch::new(now, theirs, self.rollback.clone()));
        let saw_a_writer = watch.look(now, theirs);
        if theirs.source().is_some_and(|source| source != writing.source) {
            let takes_over =
                writing.is_ready && watch.abandoned_for(now, theirs) >= TAKE_OVER_AFTER;
            return if takes_over { Verdict::TakeOver } else { Verdict::Clash };
        }
        // Another writer's word starts the wait again, also one that our source has finished.
        if saw_a_writer && let Some(base) = &mut self.base {
            base.drop_own_adoption(writing);
        }
        self.fates.look(now, ours, theirs);
        let case = Case {
            ours,
            theirs,
            writing,
            base: self.base.as_ref(),
            is_confirmed: watch.is_confirmed(now, theirs),
            fates: &self.fates,
            came_later: self.live_since.is_some_and(|since| now - since <= theirs.since_change()),
            held_for: now.saturating_sub(self.got.1),
            answered: self.answer.take().and_then(|answer| watch.hear(answer)),
            watch,
        };
        case.verdict()
    }
}

fn not_stored(why: impl Display) -> Error {
    let message = format!("{why}; ours is not stored while the source is not ready");
    Error::new(ErrorKind::Storage, message)
}

impl Case<'_> {
    fn verdict(self) -> Verdict {
        match self.ours.order(self.theirs) {
            Order::Behind(why) => self.when_behind(&why),
            order if !self.writing.is_ready => self.when_stale(&order),
            Order::Level if !self.theirs_are_our_past() => self.when_level(),
            Order::Level | Order::Ahead => Verdict::Store,
        }
    }

    /// Whether our source has gone on from theirs, or Redis has gone back to them.
    fn theirs_are_our_past(&self) -> bool {
        self.base.is_some_and(|base| {
            base.was_live() && base.is_still_in_redis(self.theirs)
                || base.is_after_snapshot(self.theirs)
        })
    }

    /// Ours have an older version, so the rule for versions that go back applies.
    fn when_behind(self, why: &Error) -> Verdict {
        let writing = self.writing;
        if self.rule_has_been_met() {
            return Verdict::Store;
        }
        if self.is_confirmed || writing.provenance != Provenance::Live {
            return Verdict::Leave;
        }
        // Some of a stale source's flags can be from no recent answer, such as an ended key's.
        if !writing.is_ready {
            return self.contribute(Some(not_stored(why)));
        }
        let rollback = &mut self.watch.rollback;
        let why = rollback.explain(why);
        if self.answered.is_some_and(|asked| rollback.confirms(asked)) {
            Verdict::Adopt(why)
        } else {
            Verdict::Outlast(why)
        }
    }

    /// Whether theirs have been given up already, by an adoption of our source or before a snapshot.
    fn rule_has_been_met(&self) -> bool {
        let Self { theirs, writing, .. } = self;
        let Some(base) = self.base.filter(|base| base.was_live()) else { return false };
        if base.is_after_snapshot(theirs) {
            return !self.is_confirmed;
        }
        let only_we_confirmed = theirs.text("writer") == writing.writer && !theirs.is_seconded();
        base.is_still_in_redis(theirs)
            && base.has_adoption_to_pass_on(writing)
            && (only_we_confirmed || !self.is_confirmed)
    }

    /// Our source cannot be asked. Ours are stored whole only if that loses nothing of theirs, and
    /// they are known to be newer.
    fn when_stale(&self, order: &Order) -> Verdict {
        let Self { ours, theirs, fates, .. } = self;
        let would_undo = fates.would_undo(ours);
        if !would_undo && self.theirs_are_our_past() {
            return Verdict::Store;
        }
        if would_undo || fates.would_delete_unknown(theirs) {
            if self.is_confirmed {
                return Verdict::Leave;
            }
            return self.contribute(would_undo.then(|| not_stored(TAKEN_BACK)));
        }
        // Another writer's slow answer can be stored after ours came and still be older. So times
        // count only against flags that no writer was seen to look after, such as a snapshot's.
        let is_abandoned = !self.is_confirmed && !self.watch.saw_a_writer;
        let is_newer =
            matches!(order, Order::Ahead) || is_abandoned && self.was_current_within(theirs.age());
        if is_newer && !ours.was_replaced(theirs) { Verdict::Store } else { Verdict::Leave }
    }

    fn contribute(&self, why_stuck: Option<Error>) -> Verdict {
        let contribution = self.fates.contribution(self.ours, self.theirs, self.came_later);
        if contribution.is_empty() {
            return why_stuck.map_or(Verdict::Leave, Verdict::Stuck);
        }
        Verdict::Contribute(contribution, why_stuck)
    }

    /// No version tells which came later. An answer does, if we asked for it after seeing theirs.
    fn when_level(&self) -> Verdict {
        let since_theirs = self.theirs.since_change();
        let may_be_later = !self.ours.is_past(self.theirs) && self.was_current_within(since_theirs);
        if self.is_confirmed && !may_be_later {
            return if self.watch.saw_a_writer { Verdict::Leave } else { Verdict::Watch };
        }
        if self.answered.is_some() {
            return Verdict::Store;
        }
        let Some(failure) = &self.watch.failure else { return Verdict::Ask(None) };
        // The source is ready by its stream alone, which can have lost their change.
        if self.held_for <= since_theirs {
            return Verdict::Store;
        }
        let message = format!(
            "Redis holds other flags that may be newer, and the source does not say: {failure}"
        );
        Verdict::Ask(Some(Error::new(ErrorKind::Storage, message)))
    }

    fn was_current_within(&self, time: Duration) -> bool {
        self.writing.age.is_some_and(|age| age <= time)
    }
}
