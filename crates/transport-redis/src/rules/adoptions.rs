//! Notices when another writer takes a version back, so that a stale writer does not undo that.

use super::head::{Head, Position};
use super::order::{Edition, Versions, first_lower};

#[derive(Default)]
pub(super) struct Adoptions {
    /// What Redis held at the last look.
    last_seen: Option<(Position, Versions)>,
    /// Our versions when Redis was seen to go back past them.
    taken_back: Option<Versions>,
}

impl Adoptions {
    pub(super) fn look(&mut self, ours: &Edition, head: &Head) {
        if head.digest() == ours.digest {
            self.taken_back = None;
        }
        let position = head.position();
        if self.last_seen.as_ref().is_some_and(|(last, _)| *last == position) {
            return;
        }
        let versions = head.versions();
        let is_lower_than = |others| first_lower(&versions, others).is_some();
        if let Some((last_position, last_versions)) = &self.last_seen
            && position.is_after(last_position)
            && is_lower_than(last_versions)
            && is_lower_than(&ours.versions)
        {
            self.taken_back = Some(ours.versions.clone());
        }
        self.last_seen = Some((position, versions));
    }

    /// Whether our flags are from before an adoption, which our source has not made yet.
    pub(super) fn outdate(&self, ours: &Edition) -> bool {
        self.taken_back.as_ref().is_some_and(|then| first_lower(&ours.versions, then).is_none())
    }
}
