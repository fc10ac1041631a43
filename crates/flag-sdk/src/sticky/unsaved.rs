//! One user's assignments that wait for the store.

use super::{Variations, add_missing};

#[derive(Clone, Default, PartialEq)]
pub(super) struct Unsaved {
    /// These give way to whatever another process has stored first.
    pub(super) additions: Variations,
    /// These replace stored ones whose variations no longer exist.
    pub(super) replacements: Variations,
}

impl Unsaved {
    pub(super) fn apply_to(&self, held: &mut Variations) {
        add_missing(held, &self.additions);
        held.extend(self.replacements.clone());
    }

    pub(super) fn append(&mut self, later: Self) {
        add_missing(&mut self.additions, &later.additions);
        self.replacements.extend(later.replacements);
    }
}
