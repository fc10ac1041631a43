//! A set of fixed size that takes no lock, and forgets when it is full.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::quality::FixedState;

/// The slots that an item can take, which are one cache line.
const WAYS: usize = 8;
const MOST_ITEMS: usize = 1 << 28;
const FREE: u64 = 0;

#[derive(Default)]
#[repr(align(64))]
struct Bucket([AtomicU64; WAYS]);

/// It holds 64-bit hashes, so two items are taken for one about once in 2⁴⁸ at the default size.
pub(super) struct Seen {
    buckets: Box<[Bucket]>,
    hasher: FixedState,
}

impl Seen {
    pub(super) fn new(capacity: usize) -> Self {
        let buckets = (0..capacity.min(MOST_ITEMS).div_ceil(WAYS)).map(|_| Bucket::default());
        Self { buckets: buckets.collect(), hasher: FixedState::with_seed(fastrand::u64(..)) }
    }

    /// Returns whether the item is new.
    pub(super) fn insert(&self, item: impl Hash) -> bool {
        let hash = self.hasher.hash_one(item).max(1);
        let index = ((hash >> 32) * self.buckets.len() as u64) >> 32;
        let Some(Bucket(slots)) = self.buckets.get(index as usize) else { return true };
        for slot in slots {
            let held = match slot.load(Relaxed) {
                FREE => slot.compare_exchange(FREE, hash, Relaxed, Relaxed).unwrap_or_else(|it| it),
                held => held,
            };
            if held == FREE || held == hash {
                return held == FREE;
            }
        }
        slots[hash as usize % WAYS].swap(hash, Relaxed) != hash
    }
}
