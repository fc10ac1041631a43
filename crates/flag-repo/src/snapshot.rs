use std::ops::Deref;
use std::sync::{Arc, LazyLock};

use arc_swap::Guard;
use flag_core::{FlagSet, Format};

static NO_FLAGS: LazyLock<FlagSet> = LazyLock::new(|| FlagSet::empty(Format::GrowthBook));

/// The flags at one moment. It dereferences to a [`FlagSet`], which is empty before the first load.
///
/// Taking one writes to no memory that other threads read. That holds for a few at a time on each
/// thread, so to keep one for long, keep a clone: that is a plain reference count.
#[derive(Debug, Default)]
pub struct Snapshot(pub(crate) Guard<Option<Arc<FlagSet>>>);

impl Snapshot {
    /// The flags, unless none have been loaded yet.
    #[inline]
    pub fn loaded(&self) -> Option<&Arc<FlagSet>> {
        self.0.as_ref()
    }
}

impl Deref for Snapshot {
    type Target = FlagSet;

    #[inline]
    fn deref(&self) -> &FlagSet {
        self.0.as_deref().unwrap_or_else(|| &NO_FLAGS)
    }
}

impl Clone for Snapshot {
    fn clone(&self) -> Self {
        Self(Guard::from_inner(self.loaded().cloned()))
    }
}

impl From<Arc<FlagSet>> for Snapshot {
    fn from(flags: Arc<FlagSet>) -> Self {
        Self(Guard::from_inner(Some(flags)))
    }
}
