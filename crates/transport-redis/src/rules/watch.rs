//! What a writer has seen of other writers' flags, and heard from its own source since. Its times
//! are the writer's own, because Redis's clock can go back.

use std::time::Duration;

use flag_repo::{Error, Rollback};

use super::head::{Head, LEASE, TICK};

const LONGEST_BACKOFF: Duration = Duration::from_secs(30);

/// What came of asking the source.
pub(crate) struct Answer {
    pub(crate) asked: Duration,
    /// It can fail while the source is ready, because of its stream.
    pub(crate) result: Result<(), Error>,
}

pub(super) struct Watch {
    /// The stored fields that tell these flags, and their last confirmation, from others.
    changed_at: u64,
    valid_until: u64,
    /// When we first saw the flags.
    since: Duration,
    /// When we first saw another writer's last confirmation, and when that ends.
    last_sign: Duration,
    confirmed_until: Duration,
    /// Whether another writer has confirmed or stored flags while we watched.
    pub(super) saw_a_writer: bool,
    /// Counts our source's older answers.
    pub(super) rollback: Rollback,
    /// Why the source's last answer failed, and how many have in a row.
    pub(super) failure: Option<Error>,
    failures: u32,
}

impl Watch {
    pub(super) fn new(now: Duration, head: &Head, rollback: Rollback) -> Self {
        Self {
            changed_at: head.number("changedAt"),
            valid_until: head.number("validUntil"),
            since: now,
            last_sign: now,
            confirmed_until: end_of_lease(now, head),
            saw_a_writer: false,
            rollback,
            failure: None,
            failures: 0,
        }
    }

    /// Returns whether another writer has confirmed or stored flags since the last look. That is
    /// as new as what Redis holds, so it starts the wait again.
    pub(super) fn look(&mut self, now: Duration, head: &Head) -> bool {
        if self.changed_at != head.number("changedAt") {
            *self = Self::new(now, head, self.rollback.clone());
        } else if self.valid_until != head.number("validUntil") {
            self.valid_until = head.number("validUntil");
            self.last_sign = now;
            self.confirmed_until = end_of_lease(now, head);
        } else {
            return false;
        }
        self.saw_a_writer = true;
        self.rollback.reset();
        true
    }

    /// The confirmation in `head` is ours, so the next look is not to take it for another writer's.
    pub(super) fn skip_own_confirmation(&mut self, head: &Head) {
        self.valid_until = head.number("validUntil");
    }

    /// Whether another writer confirms the flags.
    pub(super) fn is_confirmed(&self, now: Duration, head: &Head) -> bool {
        head.is_confirmed() && now < self.confirmed_until
    }

    /// How long no writer has confirmed them, by whichever clock says longer.
    pub(super) fn abandoned_for(&self, now: Duration, head: &Head) -> Duration {
        head.age().max(now.saturating_sub(self.last_sign))
    }

    /// Returns when the source was asked, if it has answered and that was after we saw the flags.
    pub(super) fn hear(&mut self, answer: Answer) -> Option<Duration> {
        if answer.asked < self.since {
            return None;
        }
        self.failure = answer.result.err();
        if self.failure.is_some() {
            self.failures = self.failures.saturating_add(1);
            return None;
        }
        self.failures = 0;
        Some(answer.asked)
    }

    /// The least time to leave before the source is asked again.
    pub(super) fn backoff(&self) -> Duration {
        match self.failures {
            0 => Duration::ZERO,
            failures => TICK.saturating_mul(2_u32.saturating_pow(failures)).min(LONGEST_BACKOFF),
        }
    }
}

fn end_of_lease(now: Duration, head: &Head) -> Duration {
    if head.is_confirmed() { now + LEASE } else { now }
}
