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
pub(crate) mod text;
pub(crate) mod truth;

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::FixedState;

pub(crate) type Map<K, V> = hashbrown::HashMap<K, V, FixedState>;
pub(crate) type Set<T> = hashbrown::HashSet<T, FixedState>;

/// The hash behind our tables. A fixed seed lets references be hashed at load. That is safe
/// because only flag documents fill the tables; what users send merely probes them.
#[inline(always)]
pub(crate) fn hash(text: impl AsRef<[u8]>) -> u64 {
    let (text, mut hasher) = (text.as_ref(), FixedState::default().build_hasher());
    let middle = text.get((text.len() / 2).saturating_sub(8)..).and_then(<[u8]>::first_chunk);
    match (text.len(), text.first_chunk(), middle, text.last_chunk()) {
        // UUIDs and longer keys, which foldhash would hand to a function for texts of any length.
        (length @ 17..=48, Some(head), Some(middle), Some(tail)) => {
            hasher.write_u128(u128::from_ne_bytes(*head) ^ length as u128);
            hasher.write_u128(u128::from_ne_bytes(*middle));
            hasher.write_u128(u128::from_ne_bytes(*tail));
        }
        _ => hasher.write(text),
    }
    hasher.finish()
}
