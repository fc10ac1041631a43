//! The assignments of recent users, for while the store does not answer.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Mutex;

use super::{Assignments, StickyKey, document};
use crate::lock;
use crate::recent::Recent;

pub(super) struct Local(Mutex<Recent<StickyKey, Copy>>);

#[derive(Default)]
struct Copy {
    known: BTreeMap<String, String>,
    /// Made while the stored ones were unknown, so they must not replace any of those.
    tentative: BTreeMap<String, String>,
}

impl Local {
    pub(super) fn new(users: usize) -> Self {
        Self(Mutex::new(Recent::new(users)))
    }

    pub(super) fn get(&self, keys: &[StickyKey]) -> Vec<Assignments> {
        let mut users = lock(&self.0);
        let all =
            |it: &mut Copy| it.known.clone().into_iter().chain(it.tentative.clone()).collect();
        keys.iter().filter_map(|key| Some(document(key, all(users.get(key)?)))).collect()
    }

    pub(super) fn add(&self, new: &Assignments, tentative: bool) {
        let mut users = lock(&self.0);
        let copy = users.entry(&new.key);
        if tentative { &mut copy.tentative } else { &mut copy.known }
            .extend(new.assignments.clone());
    }

    /// Takes the store's answer. Returns the tentative assignments that it leaves room for.
    pub(super) fn replace(&self, stored: &Assignments) -> Option<Assignments> {
        let mut users = lock(&self.0);
        let copy = if stored.assignments.is_empty() {
            users.get(&stored.key)?
        } else {
            users.entry(&stored.key)
        };
        copy.known.clone_from(&stored.assignments);
        let mut kept = mem::take(&mut copy.tentative);
        kept.retain(|name, _| !stored.assignments.contains_key(name));
        (!kept.is_empty()).then(|| document(&stored.key, kept))
    }
}
