//! What a source in the child of a fork takes over from the parent's.

use std::sync::Arc;

use flag_core::Context;
use flag_repo::{Description, MemoryRepository};

use super::running::RunningSource;

/// A source of the parent's. Nothing here takes a lock.
pub(crate) struct ParentSource {
    repository: Option<Arc<MemoryRepository>>,
    cache_id: Option<String>,
    context: Arc<Context>,
}

impl ParentSource {
    pub(crate) fn new(source: &RunningSource) -> Self {
        Self {
            repository: source.own_repository.clone(),
            cache_id: source.description.cache_id.clone(),
            context: source.context.load_full(),
        }
    }

    /// Gives `repository` the parent's flags, if they are those of the same source and context.
    pub(super) fn pass_on(
        &self,
        repository: &MemoryRepository,
        description: &Description,
        context: &Context,
    ) {
        let is_same = self.cache_id == description.cache_id && *self.context == *context;
        if is_same && let Some(parent) = &self.repository {
            // An error is in the status, and the source goes on as if there had been no parent.
            repository.inherit_flags(parent).ok();
        }
    }
}
