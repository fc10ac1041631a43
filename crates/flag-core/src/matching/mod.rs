//! The pieces of matching that the formats have in common.

pub(crate) mod date;
pub(crate) mod js;
pub(crate) mod name;
pub(crate) mod order;
pub(crate) mod path;
#[cfg(feature = "patterns")]
pub(crate) mod pattern;
pub(crate) mod scratch;
pub(crate) mod string_set;
pub(crate) mod truth;

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::FixedState;

pub(crate) type Map<K, V> = hashbrown::HashMap<K, V, FixedState>;
pub(crate) type Set<T> = hashbrown::HashSet<T, FixedState>;

/// The hash behind our tables. A fixed seed lets references be hashed at load. That is safe
/// because only flag documents fill the tables; what users send merely probes them.
#[inline]
pub(crate) fn hash(text: &str) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    hasher.write(text.as_bytes());
    hasher.finish()
}
