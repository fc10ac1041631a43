//! What a writer should do about flags in Redis that are not its own.

use std::collections::VecDeque;
use std::time::Duration;

use flag_repo::{Error, Provenance, Rollback};

use super::head::{Head, LEASE, Position, TICK};
use super::order::{Edition, Order, Versions};

/// How long another source's flags must have been unconfirmed before they are replaced.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(30);
const REMEMBERED: usize = 64;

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
    /// They are another source's.
    Clash,
    /// They are ahead of ours.
    Leave,
    /// They are ahead of ours, but nobody confirms them, so the wait is running.
    Outlast(Error),
    /// They may be ahead of ours, and whether a writer confirms them is yet to be seen.
    Watch,
    /// They may be ahead of ours, and a new answer of our source will tell.
    Ask,
}

/// What a writer remembers of Redis. Times count from the writer's start.
#[derive(Default)]
pub(crate) struct Judge {
    /// Where Redis was when it last had our flags.
    base: Option<Base>,
    /// The digests of our flags that Redis has had.
    past: VecDeque<String>,
    lease: Option<Lease>,
    /// The digest that our flags had when we first saw those of the lease.
    ours_back_then: String,
    pub(crate) rollback: Rollback,
    /// The next verdict counts it.
    pub(crate) answer: Option<Answer>,
}

/// What came of asking the source.
pub(crate) struct Answer {
    pub(crate) asked: Duration,
    /// If not, the fetch failed, and the source is ready only because of its stream.
    pub(crate) was_fetched: bool,
}

struct Base {
    digest: String,
    position: Position,
    changed_at: u64,
    versions: Versions,
    provenance: Provenance,
    /// The source's adoptions up to this count are not to be passed on.
    replacements: u64,
}

/// The last confirmation of flags that are not ours.
#[derive(Clone, Copy)]
struct Lease {
    valid_until: u64,
    first_seen: Duration,
    /// When its flags were stored, by Redis's clock, and when we first saw them.
    changed_at: u64,
    flags_first_seen: Duration,
    /// Whether it has followed another while we watched.
    was_renewed: bool,
}

impl Judge {
    /// Notes that Redis has our flags.
    pub(crate) fn is_ours(&mut self, ours: &Edition, head: &Head, writing: &Writing<'_>) {
        let digest = head.digest().to_owned();
        if self.past.front() != Some(&digest) {
            self.past.push_front(digest.clone());
            self.past.truncate(REMEMBERED);
        }
        let versions = match self.base.take() {
            Some(base) if base.digest == digest => base.versions,
            _ => ours.versions.clone(),
        };
        self.base = Some(Base {
            digest,
            versions,
            position: head.position(),
            changed_at: head.number("changedAt"),
            provenance: writing.provenance,
            replacements: writing.replacements,
        });
        self.lease = None;
    }

    /// The serial that our flags had, or would have had. Readers tell by it that flags which are
    /// stored again after a snapshot come after their own, or do not.
    pub(crate) fn least_serial(&self, ours: &Edition, head: Option<&Head>) -> u64 {
        match (&self.base, head) {
            (Some(base), Some(head)) if base.position.lineage == head.position().lineage => {
                base.position.serial + u64::from(base.digest != ours.digest)
            }
            _ => 0,
        }
    }

    /// How often to ask the source while this verdict stands.
    pub(crate) fn asking_interval(&self, verdict: &Verdict) -> Option<Duration> {
        match verdict {
            Verdict::Outlast(_) => Some(self.rollback.fetch_interval()),
            Verdict::Ask => Some(TICK),
            _ => None,
        }
    }

    pub(crate) fn verdict(
        &mut self,
        now: Duration,
        ours: &Edition,
        head: &Head,
        writing: &Writing<'_>,
    ) -> Verdict {
        let lease = self.watch_lease(now, ours, head, writing);
        let unrenewed_for = now.saturating_sub(lease.first_seen);
        let is_confirmed = head.is_confirmed() && unrenewed_for < LEASE;
        let answer = self.answer.take().filter(|answer| answer.asked >= lease.flags_first_seen);
        if head.source().is_some_and(|theirs| theirs != writing.source) {
            let is_abandoned = head.age().max(unrenewed_for) >= TAKE_OVER_AFTER;
            let takes_over = is_abandoned && writing.is_ready;
            return if takes_over { Verdict::TakeOver } else { Verdict::Clash };
        }
        let order = ours.order(head);
        if let Order::Behind(why) = &order {
            return self.behind(head, writing, is_confirmed, answer, why);
        }
        if self.is_snapshot(head) || self.follows(head) {
            return Verdict::Store;
        }
        let is_ahead = matches!(order, Order::Ahead);
        if !writing.is_ready {
            let is_past = ours.is_past(head) || self.holds_an_adoption(head);
            let stores = !is_past && is_known_to_be_newer(is_ahead, head, lease, writing);
            return if stores { Verdict::Store } else { Verdict::Leave };
        }
        if is_ahead {
            return Verdict::Store;
        }
        // No version tells which came later. An answer does, if we asked for it after seeing theirs.
        let may_be_later =
            !ours.is_past(head) && writing.age.is_some_and(|age| age <= head.since_change());
        if may_be_later || !is_confirmed {
            // A stream can have lost their change, unless that is from before this writer started or
            // the stream has brought other flags since.
            let stream_is_later = now <= head.since_change() || ours.digest != self.ours_back_then;
            let is_later = answer.is_some_and(|answer| answer.was_fetched || stream_is_later);
            return if is_later { Verdict::Store } else { Verdict::Ask };
        }
        if lease.was_renewed { Verdict::Leave } else { Verdict::Watch }
    }

    /// Our source has an older version than Redis has.
    fn behind(
        &mut self,
        head: &Head,
        writing: &Writing<'_>,
        is_confirmed: bool,
        answer: Option<Answer>,
        why: &Error,
    ) -> Verdict {
        // The source has met the rule itself, against the flags that Redis still holds.
        let has_adopted = self.follows(head)
            && self.base.as_ref().is_some_and(|base| base.replacements < writing.replacements);
        let is_only_ours = head.text("writer") == writing.writer && !head.is_seconded();
        if has_adopted && (is_only_ours || !is_confirmed) {
            return Verdict::Store;
        }
        if is_confirmed || !writing.is_ready {
            return Verdict::Leave;
        }
        let why = self.rollback.explain(why);
        match answer {
            Some(Answer { asked, was_fetched: true }) if self.rollback.confirms(asked) => {
                Verdict::Adopt(why)
            }
            _ => Verdict::Outlast(why),
        }
    }

    /// Another writer's confirmation is an answer as new as what Redis holds. It starts the wait
    /// again, also one that our source has finished.
    fn watch_lease(
        &mut self,
        now: Duration,
        ours: &Edition,
        head: &Head,
        writing: &Writing<'_>,
    ) -> Lease {
        let valid_until = head.number("validUntil");
        if let Some(lease) = self.lease.filter(|lease| lease.valid_until == valid_until) {
            return lease;
        }
        let was_renewed = self.lease.is_some();
        self.rollback.reset();
        if was_renewed && let Some(base) = &mut self.base {
            base.replacements = writing.replacements;
        }
        let changed_at = head.number("changedAt");
        let flags_first_seen = match self.lease {
            Some(last) if last.changed_at == changed_at => last.flags_first_seen,
            _ => {
                self.ours_back_then.clone_from(&ours.digest);
                now
            }
        };
        let lease =
            Lease { valid_until, first_seen: now, changed_at, flags_first_seen, was_renewed };
        *self.lease.insert(lease)
    }

    /// Whether Redis is at an earlier place than where it had our flags, as after a snapshot.
    fn is_snapshot(&self, head: &Head) -> bool {
        self.base.as_ref().is_some_and(|base| {
            base.position.is_after(&head.position())
                && (head.number("changedAt") < base.changed_at
                    || self.past.iter().any(|it| it == head.digest()))
        })
    }

    /// Whether another writer has taken a version back since Redis last had our flags. Our higher
    /// one is then from before a restore.
    fn holds_an_adoption(&self, head: &Head) -> bool {
        let Some(base) = &self.base else { return false };
        let is_lower = |(name, version)| base.versions.get(name).is_some_and(|ours| version < ours);
        head.position().is_after(&base.position) && head.versions().iter().any(is_lower)
    }

    /// Whether our source has gone on from what Redis holds. Its first answer does not go on from
    /// a cache file, but replaces it whatever their order.
    fn follows(&self, head: &Head) -> bool {
        self.base.as_ref().is_some_and(|base| {
            base.provenance == Provenance::Live
                && base.digest == head.digest()
                && !head.position().is_after(&base.position)
        })
    }
}

/// For a writer whose source is stale, and whose version is at least that of Redis.
fn is_known_to_be_newer(is_ahead: bool, head: &Head, lease: Lease, writing: &Writing<'_>) -> bool {
    // A slow answer can be older than flags that were stored meanwhile. So ages count only against
    // flags that no writer was seen to confirm, such as a snapshot's.
    let is_abandoned = !head.is_confirmed() && !lease.was_renewed;
    let is_later = is_abandoned && writing.age.is_some_and(|age| age < head.age());
    // A cache file can be from before a version went back, which a ready writer would know.
    let version_counts = writing.provenance != Provenance::Cache || is_abandoned;
    is_later || is_ahead && version_counts
}
