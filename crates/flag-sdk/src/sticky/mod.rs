//! Stores for GrowthBook's sticky bucketing, which keeps users in their variations when an
//! experiment's targeting or weights change.
//!
//! [`Client::for_user`](crate::Client::for_user) loads a user's assignments once. New ones are
//! saved in the background, and [`Client::close`](crate::Client::close) waits for them.

mod local;
mod memory;
#[cfg(feature = "redis")]
mod redis;
pub(crate) mod service;
mod unsaved;

use std::sync::Arc;

pub use flag_core::growthbook::{Assignments, StickyKey};
use flag_repo::{Error, async_trait};

pub use self::memory::MemoryStore;
#[cfg(feature = "redis")]
pub use self::redis::RedisStore;

/// Where sticky assignments are kept.
#[async_trait]
pub trait StickyStore: Send + Sync + 'static {
    /// The assignments under those of `keys` that have any.
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error>;

    /// Adds `new` to the assignments under its key. The stored ones of other experiments must
    /// stay, even if another process is saving at the same time. An error is retried, unless its
    /// kind is [`Refused`](crate::ErrorKind::Refused).
    async fn merge(&self, new: &Assignments) -> Result<(), Error>;

    /// Like [`merge`](Self::merge), but an assignment that is stored already stays as it is. The
    /// client saves new assignments with this, and uses `merge` only to replace one whose
    /// variation no longer exists.
    ///
    /// The default loads, and merges what is missing. Another process can save between those two
    /// steps, so implement it as one step if your store can.
    async fn merge_missing(&self, new: &Assignments) -> Result<(), Error> {
        let mut missing = new.clone();
        for stored in self.load(std::slice::from_ref(&new.key)).await? {
            if stored.key == new.key {
                missing.assignments.retain(|name, _| !stored.assignments.contains_key(name));
            }
        }
        if missing.assignments.is_empty() { Ok(()) } else { self.merge(&missing).await }
    }

    /// Is called in the background when the client is built, to connect before the first load.
    async fn prepare(&self) {}
}

/// From an experiment and its bucket version to a variation's key.
type Variations = std::collections::BTreeMap<String, String>;

fn add_missing(held: &mut Variations, new: &Variations) {
    for (name, variation) in new {
        held.entry(name.clone()).or_insert_with(|| variation.clone());
    }
}

fn document(key: &StickyKey, assignments: Variations) -> Assignments {
    let mut document = Assignments::new(key.clone());
    document.assignments = assignments;
    document
}

#[async_trait]
impl<S: StickyStore + ?Sized> StickyStore for Arc<S> {
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        S::load(self, keys).await
    }

    async fn merge(&self, new: &Assignments) -> Result<(), Error> {
        S::merge(self, new).await
    }

    async fn merge_missing(&self, new: &Assignments) -> Result<(), Error> {
        S::merge_missing(self, new).await
    }

    async fn prepare(&self) {
        S::prepare(self).await;
    }
}
