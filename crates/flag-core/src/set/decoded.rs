//! A flag's values as the caller's types, each decoded once. They go when the definition does.

use std::any::Any;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, OnceLock};

use serde_json::Value;

/// A tree that only grows, and so needs no lock to read.
#[derive(Default)]
pub(crate) struct Decoded(AssertUnwindSafe<OnceLock<Box<Node>>>);

struct Node {
    address: usize,
    /// An `Option<Arc<T>>`.
    value: Box<dyn Any + Send + Sync>,
    below: [Decoded; 4],
}

impl Decoded {
    /// `value` must be part of the definition that this belongs to.
    #[inline]
    pub(crate) fn get<T: Any + Send + Sync>(
        &self,
        value: &Value,
        decode: impl Fn() -> Option<T>,
    ) -> Option<Arc<T>> {
        let address = std::ptr::from_ref(value).addr();
        let (mut place, mut turns) = (self, (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        loop {
            let new = || {
                Box::new(Node {
                    address,
                    value: Box::new(decode().map(Arc::new)),
                    below: Default::default(),
                })
            };
            let node = place.0.get_or_init(new);
            if node.address == address
                && let Some(found) = node.value.downcast_ref::<Option<Arc<T>>>()
            {
                return found.clone();
            }
            turns = turns.rotate_left(2);
            place = &node.below[turns as usize % 4];
        }
    }
}

impl fmt::Debug for Decoded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Decoded")
    }
}
