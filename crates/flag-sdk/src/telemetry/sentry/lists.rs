//! The flags of hubs whose scope we leave alone, in a list beside each hub.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use sentry_core::Hub;

use super::results::Results;
use crate::lock;

/// A hub has no place for data of ours, and is as global as this.
static LISTS: Mutex<Lists> = Mutex::new(Lists { by_id: BTreeMap::new(), tidy_at: 0 });

struct Lists {
    by_id: BTreeMap<usize, Arc<List>>,
    /// With this many lists, those that nothing can use any more are removed.
    tidy_at: usize,
}

pub(super) struct List {
    /// Its address is the list's id, which no other hub can get while this is here.
    hub: Weak<Hub>,
    pub(super) results: Mutex<Results>,
}

pub(super) fn id(hub: &Arc<Hub>) -> usize {
    Arc::as_ptr(hub).addr()
}

pub(super) fn find(id: usize) -> Option<Arc<List>> {
    lock(&LISTS).by_id.get(&id).cloned()
}

/// Adds a result to the hub's list, and returns that.
pub(super) fn add(hub: &Arc<Hub>, key: &str, result: bool) -> Arc<List> {
    let list = find(id(hub)).unwrap_or_else(|| create(hub));
    lock(&list.results).add(key, result);
    list
}

fn create(hub: &Arc<Hub>) -> Arc<List> {
    let Lists { by_id, tidy_at } = &mut *lock(&LISTS);
    if by_id.len() >= *tidy_at {
        by_id.retain(|_, list| list.hub.strong_count() > 0 || Arc::strong_count(list) > 1);
        *tidy_at = 2 * by_id.len() + 64;
    }
    let list = List { hub: Arc::downgrade(hub), results: Mutex::default() };
    Arc::clone(by_id.entry(id(hub)).or_insert(Arc::new(list)))
}
