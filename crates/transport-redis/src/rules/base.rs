//! What a writer remembers of the last time that Redis had its flags.

use std::collections::VecDeque;

use flag_repo::Provenance;

use super::head::{Head, Position};
use super::judge::Writing;
use super::order::Edition;

const REMEMBERED: usize = 64;

pub(super) struct Base {
    digest: String,
    provenance: Provenance,
    position: Position,
    changed_at: u64,
    /// The digests of our flags that Redis has had.
    past: VecDeque<String>,
    /// The source's adoptions up to this count are not to be passed on.
    replacements: u64,
}

impl Base {
    /// Redis has our flags, as `head` shows.
    pub(super) fn new(
        last: Option<Self>,
        ours: &Edition,
        head: &Head,
        writing: &Writing<'_>,
    ) -> Self {
        let mut past = last.map(|last| last.past).unwrap_or_default();
        if past.front() != Some(&ours.digest) {
            past.push_front(ours.digest.clone());
            past.truncate(REMEMBERED);
        }
        Self {
            digest: ours.digest.clone(),
            provenance: writing.provenance,
            position: head.position(),
            changed_at: head.number("changedAt"),
            past,
            replacements: writing.replacements,
        }
    }

    /// The serial that our flags had, or would have had.
    pub(super) fn least_serial(&self, ours: &Edition, head: &Head) -> u64 {
        if self.position.lineage != head.position().lineage {
            return 0;
        }
        self.position.serial + u64::from(self.digest != ours.digest)
    }

    /// Whether our source has gone on from these flags. A first answer does not go on from a cache
    /// file, but replaces it whatever their order.
    pub(super) fn was_live(&self) -> bool {
        self.provenance == Provenance::Live
    }

    /// Whether nobody has stored other flags since.
    pub(super) fn is_still_in_redis(&self, head: &Head) -> bool {
        self.digest == head.digest() && !head.position().is_after(&self.position)
    }

    /// Whether Redis is at an earlier place in its history, as after it has loaded a snapshot.
    pub(super) fn is_after_snapshot(&self, head: &Head) -> bool {
        self.position.is_after(&head.position())
            && (head.number("changedAt") < self.changed_at
                || self.past.iter().any(|digest| digest == head.digest()))
    }

    /// Whether our source has adopted other flags since, and no writer has disagreed.
    pub(super) fn has_adoption_to_pass_on(&self, writing: &Writing<'_>) -> bool {
        self.replacements < writing.replacements
    }

    pub(super) fn drop_own_adoption(&mut self, writing: &Writing<'_>) {
        self.replacements = writing.replacements;
    }
}
