use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;
use std::{fmt, mem};

use flag_repo::{Error, async_trait};

use super::{Assignments, StickyKey, StickyStore};
use crate::lock;

/// A [`StickyStore`] for one process, which forgets the users it has not seen for longest.
pub struct MemoryStore {
    capacity: usize,
    users: Mutex<Generations>,
}

type Users = HashMap<StickyKey, BTreeMap<String, String>>;

/// A user who is seen moves to `recent`. When that is full it becomes `older`, which is dropped.
#[derive(Default)]
struct Generations {
    recent: Users,
    older: Users,
}

impl MemoryStore {
    /// A store for 100,000 users.
    pub fn new() -> Self {
        Self::with_capacity(100_000)
    }

    /// A store that keeps at least the last `users` users, and at most twice as many.
    pub fn with_capacity(users: usize) -> Self {
        Self { capacity: users.max(1), users: Mutex::default() }
    }

    fn touch(&self, key: &StickyKey, new: &BTreeMap<String, String>) -> Option<Assignments> {
        let users = &mut *lock(&self.users);
        let held = users.recent.remove(key).or_else(|| users.older.remove(key));
        let mut held = held.or_else(|| (!new.is_empty()).then(BTreeMap::new))?;
        held.extend(new.clone());
        if users.recent.len() >= self.capacity {
            users.older = mem::take(&mut users.recent);
        }
        users.recent.insert(key.clone(), held.clone());
        let mut found = Assignments::new(key.clone());
        found.assignments = held;
        Some(found)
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
        Ok(keys.iter().filter_map(|key| self.touch(key, &BTreeMap::new())).collect())
    }

    async fn merge(&self, new: &Assignments) -> Result<(), Error> {
        self.touch(&new.key, &new.assignments);
        Ok(())
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}
