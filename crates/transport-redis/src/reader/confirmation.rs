//! Measures confirmations by our own clock as well, since Redis's can go back.

use std::time::Duration;

use tokio::time::Instant;

use crate::rules::head::{Head, LEASE};

#[derive(Default)]
pub(super) struct Confirmations(Option<Seen>);

/// The last confirmation that was seen.
struct Seen {
    digest: String,
    valid_until: u64,
    first_seen: Instant,
    was_renewed: bool,
}

pub(super) struct Confirmation {
    /// How long it still holds.
    pub(super) left: Duration,
    /// Whether it has followed another for the same flags while we watched.
    pub(super) was_renewed: bool,
}

impl Confirmations {
    pub(super) fn observe(&mut self, head: &Head) -> Confirmation {
        let valid_until = head.number("validUntil");
        let seen = match self.0.take().filter(|seen| seen.digest == head.digest()) {
            Some(seen) if seen.valid_until == valid_until => seen,
            earlier => Seen {
                digest: head.digest().to_owned(),
                valid_until,
                first_seen: head.asked,
                was_renewed: earlier.is_some_and(|earlier| earlier.valid_until < valid_until),
            },
        };
        let by_redis = head.lease().saturating_sub(head.asked.elapsed());
        let left = by_redis.min(LEASE.saturating_sub(seen.first_seen.elapsed()));
        Confirmation { left, was_renewed: self.0.insert(seen).was_renewed }
    }
}
