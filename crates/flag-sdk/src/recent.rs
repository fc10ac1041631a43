//! A map that forgets what has not been used for longest.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem;

/// An entry that is used moves to `recent`. When that is full it becomes `older`, which is dropped.
pub(crate) struct Recent<K, V> {
    capacity: usize,
    recent: HashMap<K, V>,
    older: HashMap<K, V>,
}

impl<K: Hash + Eq + Clone, V> Recent<K, V> {
    /// It keeps at least the last `capacity` entries, and at most twice as many.
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity: capacity.max(1), recent: HashMap::new(), older: HashMap::new() }
    }

    pub(crate) fn get(&mut self, key: &K) -> Option<&mut V> {
        if let Some((key, value)) = self.older.remove_entry(key) {
            self.make_room();
            self.recent.insert(key, value);
        }
        self.recent.get_mut(key)
    }

    pub(crate) fn entry(&mut self, key: &K) -> &mut V
    where
        V: Default,
    {
        if self.get(key).is_none() {
            self.make_room();
        }
        self.recent.entry(key.clone()).or_default()
    }

    pub(crate) fn remove(&mut self, key: &K) {
        self.recent.remove(key);
        self.older.remove(key);
    }

    fn make_room(&mut self) {
        if self.recent.len() >= self.capacity {
            self.older = mem::take(&mut self.recent);
        }
    }
}
