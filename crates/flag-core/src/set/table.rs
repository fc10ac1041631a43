//! Definitions by key.

use std::num::NonZeroUsize;
use std::sync::Arc;

use hashbrown::HashTable;
use serde_json::Value;

use super::entry::{Entry, Reference};
use crate::matching::hash;
use crate::matching::text::equal;

#[derive(Clone, Default)]
pub(crate) struct Table(HashTable<Slot>);

#[derive(Clone, Debug)]
pub(crate) struct Slot {
    pub(crate) entry: Arc<Entry>,
    /// Where the entry starts in this set's document. Other sets can have it elsewhere.
    pub(crate) line: Option<NonZeroUsize>,
}

impl Table {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn slot(&self, key: &str) -> Option<&Slot> {
        self.find(hash(key), key)
    }

    #[inline]
    pub(crate) fn resolve(&self, reference: &Reference) -> Option<&Entry> {
        self.find(reference.hash, &reference.key).map(|slot| &*slot.entry)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find(&self, hash: u64, key: &str) -> Option<&Slot> {
        self.0.find(
            hash,
            #[inline(always)]
            |slot| equal(slot.entry.key.as_bytes(), key),
        )
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Slot> {
        self.0.iter()
    }

    pub(crate) fn sorted(&self) -> Vec<&Slot> {
        let mut slots: Vec<_> = self.iter().collect();
        slots.sort_unstable_by(|a, b| a.entry.key.cmp(&b.entry.key));
        slots
    }

    pub(crate) fn reserve(&mut self, more: usize) {
        self.0.reserve(more, |slot| hash(&slot.entry.key));
    }

    /// Adds an entry, and says whether it replaced one.
    pub(crate) fn insert(&mut self, entry: Arc<Entry>, line: Option<usize>) -> bool {
        let (before, key) = (self.len(), &entry.key);
        let place = self.0.entry(hash(key), |it| it.entry.key == key, |it| hash(&it.entry.key));
        place.insert(Slot { entry, line: line.and_then(NonZeroUsize::new) });
        self.len() == before
    }

    pub(crate) fn remove(&mut self, key: &str) -> bool {
        self.0.find_entry(hash(key), |slot| slot.entry.key == key).map(|e| e.remove()).is_ok()
    }

    /// The definitions' sources as a JSON object.
    pub(crate) fn to_object(&self) -> String {
        let member =
            |slot: &Slot| format!("{}:{}", Value::from(&*slot.entry.key), slot.entry.source);
        format!("{{{}}}", self.sorted().into_iter().map(member).collect::<Vec<_>>().join(","))
    }

    /// The definitions' sources as a JSON array.
    pub(crate) fn to_array(&self) -> String {
        let sources: Vec<&str> = self.sorted().iter().map(|slot| &*slot.entry.source).collect();
        format!("[{}]", sources.join(","))
    }
}
