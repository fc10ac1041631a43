//! Hubs whose scope we must leave alone, and the lists that hold their flags instead.
//!
//! Sentry changes a scope by copying it and writing the copy back, which loses whatever another
//! thread did in between. And it calls `before_breadcrumb` with the hub locked, so that any use of
//! the hub from there blocks for ever.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::sync::{Arc, Mutex, Weak};

use sentry_core::Hub;

use super::results::Results;
use crate::lock;

/// A hub has no place for data of ours, and is as global as this.
static LISTS: Mutex<Lists> = Mutex::new(Lists { by_hub: BTreeMap::new(), made: 0, tidy_at: 0 });

struct Lists {
    /// By the hub's address.
    by_hub: BTreeMap<usize, List>,
    made: u64,
    /// With this many lists, those of hubs that have ended are removed.
    tidy_at: usize,
}

struct List {
    /// It also keeps another hub from getting the same address.
    hub: Weak<Hub>,
    number: u64,
    results: Results,
}

fn address(hub: &Arc<Hub>) -> usize {
    Arc::as_ptr(hub).addr()
}

/// Adds a result to the hub's list, and returns the list's number.
pub(super) fn add_to_list(hub: &Arc<Hub>, key: &str, result: bool) -> u64 {
    let Lists { by_hub, made, tidy_at } = &mut *lock(&LISTS);
    if by_hub.len() >= *tidy_at {
        by_hub.retain(|_, list| list.hub.strong_count() > 0);
        *tidy_at = 2 * by_hub.len() + 64;
    }
    let list = by_hub.entry(address(hub)).or_insert_with(|| {
        *made += 1;
        List { hub: Arc::downgrade(hub), number: *made, results: Results::default() }
    });
    list.results.add(key, result);
    list.number
}

/// The number and the results of the hub's list, if it has one.
pub(super) fn list_of(hub: &Arc<Hub>) -> Option<(u64, Results)> {
    lock(&LISTS).by_hub.get(&address(hub)).map(|list| (list.number, list.results.clone()))
}

/// The results of the list with this number, which are none once it has been removed.
pub(super) fn list_numbered(number: u64) -> Results {
    let lists = lock(&LISTS);
    let list = lists.by_hub.values().find(|list| list.number == number);
    list.map(|list| list.results.clone()).unwrap_or_default()
}

pub(super) fn has_list(hub: &Arc<Hub>) -> bool {
    lock(&LISTS).by_hub.contains_key(&address(hub))
}

/// How many handles the current hub has, besides the thread's own and the caller's.
pub(super) fn other_handles(hub: &Arc<Hub>) -> usize {
    Arc::strong_count(hub).saturating_sub(2)
}

/// Whether another thread is seen at work on the hub, over about as long as a change takes.
pub(super) fn is_busy(hub: &Hub) -> bool {
    (0..8).any(|_| is_locked(hub))
}

/// Whether using the hub would block now. Only its `Debug` output tells that without blocking,
/// since the standard library shows a lock that is held as `<locked>`.
pub(super) fn is_locked(hub: &Hub) -> bool {
    struct Reader(bool);

    impl Write for Reader {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0 = text == "<locked>";
            // `Stack` is the name of what the lock holds. An error ends the output there.
            if self.0 || text == "Stack" { Err(fmt::Error) } else { Ok(()) }
        }
    }

    let mut reader = Reader(false);
    write!(reader, "{hub:?}").ok();
    reader.0
}
