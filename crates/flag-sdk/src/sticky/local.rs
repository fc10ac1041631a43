//! The assignments of recent users, for while the store does not answer.

use std::sync::Mutex;

use super::unsaved::Unsaved;
use super::{Assignments, StickyKey, Variations, document};
use crate::lock;
use crate::recent::Recent;

pub(super) struct Local(Mutex<Recent<StickyKey, Variations>>);

impl Local {
    pub(super) fn new(users: usize) -> Self {
        Self(Mutex::new(Recent::new(users)))
    }

    pub(super) fn get(&self, keys: &[StickyKey]) -> Vec<Assignments> {
        let mut users = lock(&self.0);
        keys.iter().filter_map(|key| Some(document(key, users.get(key)?.clone()))).collect()
    }

    pub(super) fn add(&self, key: &StickyKey, new: &Unsaved) {
        new.apply_to(lock(&self.0).entry(key));
    }

    /// Takes the store's answer.
    pub(super) fn replace(&self, stored: &Assignments) {
        let mut users = lock(&self.0);
        if stored.assignments.is_empty() {
            users.remove(&stored.key);
        } else {
            users.entry(&stored.key).clone_from(&stored.assignments);
        }
    }
}
