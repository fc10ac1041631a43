//! A set of fixed size that takes no lock, and forgets when it is full or an item is old.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use foldhash::quality::FixedState;

/// The slots that an item can take, which are one cache line.
const WAYS: usize = 8;
const MOST_ITEMS: usize = 1 << 28;
const FREE: u64 = 0;
/// A slot holds 40 bits of the hash above this many bits of the time.
const TIME_BITS: u32 = 24;
const TIME: u64 = (1 << TIME_BITS) - 1;

#[derive(Default)]
#[repr(align(64))]
struct Bucket([AtomicU64; WAYS]);

/// A new item is taken for an old one about once in 2³⁷.
pub(crate) struct Seen {
    buckets: Box<[Bucket]>,
    hasher: FixedState,
    /// A tick is 2 to this power in nanoseconds, and a lifetime is 256 to 512 of them.
    tick: u32,
    lifetime: u64,
}

impl Seen {
    pub(crate) fn new(capacity: usize, lifetime: Duration) -> Self {
        let buckets = (0..capacity.min(MOST_ITEMS).div_ceil(WAYS)).map(|_| Bucket::default());
        let nanoseconds = u64::try_from(lifetime.as_nanos()).unwrap_or(u64::MAX);
        let tick = nanoseconds.max(1 << 28).ilog2() - 8;
        let hasher = FixedState::with_seed(fastrand::u64(..));
        Self { buckets: buckets.collect(), hasher, tick, lifetime: nanoseconds >> tick }
    }

    #[inline]
    pub(crate) fn hash(&self, item: impl Hash) -> u64 {
        self.hasher.hash_one(item) | 1
    }

    #[inline]
    fn slots(&self, hash: u64) -> &[AtomicU64] {
        let index = ((hash >> 32) * self.buckets.len() as u64) >> 32;
        self.buckets.get(index as usize).map_or(&[], |bucket| &bucket.0)
    }

    /// Returns whether the item is new.
    #[inline]
    pub(crate) fn insert(&self, hash: u64) -> bool {
        let (slots, now) = (self.slots(hash), (now() >> self.tick) & TIME);
        let new = hash << TIME_BITS | now;
        // Another thread can have written a time just after ours.
        let age = |held: u64| ((now + 1).wrapping_sub(held) & TIME).saturating_sub(1);
        // Where the item is in its bucket cannot be predicted, so this looks without branching.
        let found = slots.iter().map(|slot| slot.load(Relaxed)).fold(FREE, |found, held| {
            std::hint::select_unpredictable(held ^ new <= TIME, held, found)
        });
        if found != FREE && age(found) < self.lifetime {
            return false;
        }
        loop {
            let held = slots.iter().map(|slot| (slot, slot.load(Relaxed)));
            let rank = |(_, held): &(_, u64)| (held ^ new <= TIME, *held == FREE, age(*held));
            let Some((slot, held)) = held.max_by_key(rank) else { return true };
            if held ^ new <= TIME && age(held) < self.lifetime {
                return false;
            }
            if slot.compare_exchange(held, new, Relaxed, Relaxed).is_ok() {
                return true;
            }
        }
    }

    pub(crate) fn remove(&self, hash: u64) {
        for slot in self.slots(hash) {
            slot.fetch_update(Relaxed, Relaxed, |held| {
                (held ^ hash << TIME_BITS <= TIME).then_some(FREE)
            })
            .ok();
        }
    }
}

/// Nanoseconds from some fixed moment. The coarse clock takes a quarter of the time to read.
#[inline]
fn now() -> u64 {
    #[cfg(target_os = "linux")]
    {
        let time = rustix::time::clock_gettime(rustix::time::ClockId::MonotonicCoarse);
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }
    #[cfg(not(target_os = "linux"))]
    std::time::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_nanos() as u64)
}
