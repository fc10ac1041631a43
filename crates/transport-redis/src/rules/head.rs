//! The fields that are stored beside the document.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::order::Versions;

/// How long a writer's confirmation lasts.
pub(crate) const LEASE: Duration = Duration::from_secs(5);
pub(crate) const LEASE_MILLIS: u64 = LEASE.as_millis() as u64;
/// How often writers confirm, and readers look for what they have missed.
pub(crate) const TICK: Duration = Duration::from_secs(1);

/// The stored fields at one moment.
#[derive(Clone)]
pub(crate) struct Head {
    pub(crate) fields: HashMap<&'static str, String>,
    /// Redis's time, and ours from just before it.
    pub(crate) now: u64,
    pub(crate) asked: Instant,
}

/// A place in the history of the key. A Redis that has lost its data starts a new lineage.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Position {
    pub(crate) lineage: String,
    pub(crate) serial: u64,
}

impl Position {
    pub(crate) fn is_after(&self, other: &Self) -> bool {
        self.lineage == other.lineage && self.serial > other.serial
    }
}

impl Head {
    pub(crate) fn text(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }

    pub(crate) fn number(&self, name: &str) -> u64 {
        self.text(name).parse().unwrap_or(0)
    }

    pub(crate) fn digest(&self) -> &str {
        self.text("digest")
    }

    pub(crate) fn position(&self) -> Position {
        Position { lineage: self.text("lineage").to_owned(), serial: self.number("serial") }
    }

    pub(crate) fn versions(&self) -> Versions {
        serde_json::from_str(self.text("versions")).unwrap_or_default()
    }

    pub(crate) fn earlier(&self) -> impl Iterator<Item = &str> {
        self.text("earlier").split_whitespace()
    }

    /// The digest of the source that the flags come from. A writer that knows of no such field
    /// leaves it behind, so it counts only with the digest of the flags that it was written for.
    pub(crate) fn source(&self) -> Option<&str> {
        self.text("source").strip_suffix(self.digest())?.strip_suffix(' ')
    }

    /// What is left of the last confirmation, by Redis's clock.
    pub(crate) fn lease(&self) -> Duration {
        Duration::from_millis(self.number("validUntil").saturating_sub(self.now))
    }

    /// No writer gives a lease this long, so Redis's clock has gone back since.
    pub(crate) fn has_impossible_lease(&self) -> bool {
        self.lease() > LEASE + TICK
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        !self.lease().is_zero() && !self.has_impossible_lease()
    }

    /// Whether a ready writer has ever vouched for these flags.
    pub(crate) fn was_ever_confirmed(&self) -> bool {
        self.number("validUntil") != self.number("changedAt")
    }

    /// Whether a writer other than its own confirms it.
    pub(crate) fn is_seconded(&self) -> bool {
        self.number("secondedAt").abs_diff(self.now) < LEASE_MILLIS
    }

    pub(crate) fn since_change(&self) -> Duration {
        Duration::from_millis(self.now.saturating_sub(self.number("changedAt")))
    }

    /// How long ago the flags were last known to be current.
    pub(crate) fn age(&self) -> Duration {
        let (valid_until, changed_at) = (self.number("validUntil"), self.number("changedAt"));
        let current_at = match self.number("currentAt") {
            _ if self.was_ever_confirmed() => valid_until.saturating_sub(LEASE_MILLIS),
            // They were stored without a confirmation.
            0 => changed_at,
            current_at => current_at.min(changed_at),
        };
        Duration::from_millis(self.now.saturating_sub(current_at))
    }
}
