//! A stale writer's list of features can be right for one key and wrong for another that is silent.
//! It then makes only its own changes to the list in Redis.

use std::collections::{BTreeSet, HashSet};

use flag_core::{Flag, ParseOptions};

use super::order::{Edition, Feature};

/// Both hold names of [`Versions`](super::order::Versions).
#[derive(Default)]
pub(crate) struct Contribution {
    /// What we have in a version that Redis has not had.
    pub(super) changed: BTreeSet<String>,
    /// What our source has deleted.
    pub(super) deleted: BTreeSet<String>,
}

impl Contribution {
    pub(super) fn is_empty(&self) -> bool {
        self.changed.is_empty() && self.deleted.is_empty()
    }

    /// The flags of `their_document` with these changes from `ours`, unless that changes nothing.
    pub(crate) fn apply(&self, ours: &Edition, their_document: &str) -> Option<Edition> {
        let parse = |text: &str| ParseOptions::new().parse(text.as_bytes()).ok();
        let (ours, theirs) = (parse(&ours.document)?, parse(their_document)?);
        let mut editor = theirs.edit();
        let mut removed = HashSet::new();
        for flag in theirs.flags() {
            // The first name is the one by key, so another key's feature with this id stays.
            if names(flag).first().is_some_and(|name| self.deleted.contains(name)) {
                editor.remove_flag(flag.key());
                removed.insert(flag.key());
            }
        }
        let mut has_changed = !removed.is_empty();
        for flag in ours.flags() {
            let theirs = theirs.flag(flag.key()).filter(|_| !removed.contains(flag.key()));
            let ranks = theirs.and_then(rank).zip(rank(flag));
            let earlier_key_wins = ranks.is_some_and(|(theirs, ours)| theirs < ours);
            if !earlier_key_wins && names(flag).iter().any(|name| self.changed.contains(name)) {
                editor.copy_flag(flag);
                has_changed = true;
            }
        }
        has_changed.then(|| Edition::of(&editor.finish()))
    }
}

fn names(flag: Flag<'_>) -> Vec<String> {
    Feature::of(flag).map(|feature| feature.names()).unwrap_or_default()
}

fn rank(flag: Flag<'_>) -> Option<u64> {
    Feature::of(flag)?.rank
}
