//! What a writer should do about flags in Redis that are not its own.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use flag_repo::{Provenance, Rollback, State, Status};
use tokio::time::Instant;

use crate::order::{Edition, Order};
use crate::store::{Head, Position};

/// How long another source's flags must have been unconfirmed before they are replaced.
const TAKE_OVER_AFTER: Duration = Duration::from_secs(30);
const REMEMBERED: usize = 64;

#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    Store,
    /// Store ours although they are older, since the source has kept to them.
    Adopt,
    /// Store ours in the place of another source's, which nobody confirms.
    TakeOver,
    /// They are another source's.
    Clash,
    /// They are ahead of ours.
    Leave,
    /// They may be ahead of ours, and whether a writer confirms them is yet to be seen.
    Wait,
}

/// What a writer remembers of Redis.
#[derive(Default)]
pub(super) struct Judge {
    /// Where Redis was when it last had our flags.
    base: Option<Base>,
    /// The digests of our flags that Redis has had.
    past: VecDeque<String>,
    /// The lease of other flags, since when we have seen it, and whether it followed another.
    lease: Option<(u64, Instant, bool)>,
    rollback: Rollback,
    /// When our source had last confirmed our flags, when we were last behind.
    counted: Option<SystemTime>,
    start: Option<Instant>,
}

struct Base {
    digest: String,
    position: Position,
    changed_at: u64,
}

impl Judge {
    /// Notes that Redis has our flags.
    pub(super) fn is_ours(&mut self, head: &Head) {
        let digest = head.digest().to_owned();
        if self.past.front() != Some(&digest) {
            self.past.push_front(digest.clone());
            self.past.truncate(REMEMBERED);
        }
        self.base =
            Some(Base { digest, position: head.position(), changed_at: head.number("changedAt") });
        (self.lease, self.counted) = (None, None);
        self.rollback.reset();
    }

    /// The serial that our flags had, or would have had. Readers tell by it that flags which are
    /// stored again after a snapshot come after their own, or do not.
    pub(super) fn least_serial(&self, ours: &Edition, head: Option<&Head>) -> u64 {
        match (&self.base, head) {
            (Some(base), Some(head)) if base.position.lineage == head.position().lineage => {
                base.position.serial + u64::from(base.digest != ours.digest)
            }
            _ => 0,
        }
    }

    pub(super) fn verdict(
        &mut self,
        ours: &Edition,
        head: &Head,
        status: &Status,
        writer: &str,
        source: &str,
    ) -> Verdict {
        let (unrenewed_for, was_renewed) = self.watch_lease(head);
        let is_ready = status.state == State::Ready;
        if head.source().is_some_and(|theirs| theirs != source) {
            let is_abandoned = head.age().max(unrenewed_for) >= TAKE_OVER_AFTER;
            return if is_abandoned && is_ready { Verdict::TakeOver } else { Verdict::Clash };
        }
        let order = ours.order(head);
        let supersedes = order != Order::Behind && self.has_gone_back(head)
            || if is_ready {
                self.ready_supersedes(ours, head, status, writer)
            } else {
                self.stale_supersedes(ours, head, status)
            };
        if supersedes {
            Verdict::Store
        } else if is_ready && self.outlasts(status) {
            Verdict::Adopt
        } else if order == Order::Behind || was_renewed && head.is_confirmed() || !is_ready {
            Verdict::Leave
        } else {
            Verdict::Wait
        }
    }

    /// How long we have seen this lease, and whether it followed another.
    fn watch_lease(&mut self, head: &Head) -> (Duration, bool) {
        let valid_until = head.number("validUntil");
        if self.lease.is_none_or(|(seen, ..)| seen != valid_until) {
            // Another writer's confirmation starts the count of older answers again.
            self.rollback.reset();
            self.lease = Some((valid_until, Instant::now(), self.lease.is_some()));
        }
        self.lease.map(|(_, since, was_renewed)| (since.elapsed(), was_renewed)).unwrap_or_default()
    }

    /// Whether Redis is at an earlier place than where it had our flags, as after a snapshot.
    fn has_gone_back(&self, head: &Head) -> bool {
        self.base.as_ref().is_some_and(|base| {
            base.position.is_after(&head.position())
                && (head.number("changedAt") < base.changed_at
                    || self.past.iter().any(|it| it == head.digest()))
        })
    }

    /// Whether our source has gone on from what Redis holds.
    fn follows(&self, head: &Head) -> bool {
        self.base.as_ref().is_some_and(|base| {
            base.digest == head.digest() && !head.position().is_after(&base.position)
        })
    }

    fn ready_supersedes(&self, ours: &Edition, head: &Head, status: &Status, writer: &str) -> bool {
        let confirmed_within = |time: Duration| status.age().is_some_and(|age| age <= time);
        match ours.order(head) {
            Order::Ahead => true,
            // Our source has adopted an older version, and no other writer disagrees.
            Order::Behind => {
                self.follows(head)
                    && !head.is_seconded()
                    && (head.text("writer") == writer || !head.is_confirmed())
            }
            Order::Level => {
                self.follows(head)
                    || !ours.is_past(head) && confirmed_within(head.since_change())
                    || ours.versions.is_empty()
                        && !head.is_confirmed()
                        && confirmed_within(head.age())
            }
        }
    }

    fn stale_supersedes(&self, ours: &Edition, head: &Head, status: &Status) -> bool {
        let order = ours.order(head);
        if order == Order::Behind {
            return false;
        }
        let is_later = !head.is_confirmed() && status.age().is_some_and(|age| age < head.age());
        let is_newer = match status.provenance {
            // A cache file can be from before a version went back, which a ready writer would know.
            Provenance::Cache => order == Order::Ahead && !head.is_confirmed() || is_later,
            _ => order == Order::Ahead || is_later,
        };
        self.follows(head) || is_newer && !ours.is_past(head)
    }

    /// The rule for versions that go back, with each answer of our source as an older one.
    fn outlasts(&mut self, status: &Status) -> bool {
        let now = self.start.get_or_insert_with(Instant::now).elapsed();
        std::mem::replace(&mut self.counted, status.last_update) != status.last_update
            && self.rollback.confirms(now)
    }

    /// Whether nobody has confirmed the other flags for a while, so that our source's answers count.
    pub(super) fn awaits_answers(&self) -> bool {
        self.counted.is_some()
            && self.lease.is_some_and(|(_, since, _)| since.elapsed() >= Rollback::PACE)
    }
}
