//! A stale writer's list of features can be right for one key and wrong for another that is silent.
//! It then makes only its own changes to the list in Redis.

use std::collections::{BTreeSet, HashSet};

use flag_core::{Flag, Value};

use super::order::{Edition, Feature, parse};

/// Both hold names of [`Versions`](super::order::Versions).
#[derive(Default)]
pub(crate) struct Contribution {
    /// What we have that is newer than in Redis.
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
            let stays = theirs.is_some_and(|theirs| {
                // A feature that names no key can be the first key's.
                rank(theirs).unwrap_or(1) < rank(flag).unwrap_or(1)
                    || theirs.source() == flag.source()
            });
            if !stays && names(flag).iter().any(|name| self.changed.contains(name)) {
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
    serde_json::from_str::<Value>(flag.source()).ok()?.get("flagSdkKey")?.as_u64()
}
