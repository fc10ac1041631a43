use std::collections::BTreeMap;
use std::fmt;
use std::sync::Mutex;

use flag_repo::{Error, async_trait};

use super::{Assignments, StickyKey, StickyStore, add_missing, document};
use crate::lock;
use crate::recent::Recent;

/// A [`StickyStore`] for one process, which forgets the users it has not seen for longest.
pub struct MemoryStore(Mutex<Recent<StickyKey, BTreeMap<String, String>>>);

impl MemoryStore {
    /// A store for 100,000 users.
    pub fn new() -> Self {
        Self::with_capacity(100_000)
    }

    /// A store that keeps at least the last `users` users, and at most twice as many.
    pub fn with_capacity(users: usize) -> Self {
        Self(Mutex::new(Recent::new(users)))
    }
}

impl Default for MemoryStore {
    fn default() -> Self {
        Self::new()
    }
}

#[async_trait]
impl StickyStore for MemoryStore {
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        let mut users = lock(&self.0);
        Ok(keys.iter().filter_map(|key| Some(document(key, users.get(key)?.clone()))).collect())
    }

    async fn merge(&self, new: &Assignments) -> Result<(), Error> {
        lock(&self.0).entry(&new.key).extend(new.assignments.clone());
        Ok(())
    }

    async fn merge_missing(&self, new: &Assignments) -> Result<(), Error> {
        add_missing(lock(&self.0).entry(&new.key), &new.assignments);
        Ok(())
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").finish_non_exhaustive()
    }
}
