//! Follows references without looping, overflowing the stack or repeating work exponentially.

use std::ptr;

use arrayvec::ArrayVec;

use super::scope::{Mode, Scope};
use crate::Value;
use crate::limits::REFERENCE_DEPTH;
use crate::matching::Map;
use crate::matching::truth::Truth;
use crate::set::entry::Entry;

/// After this many references in one evaluation, answers are remembered. That allocates, so
/// ordinary flags stay below it, and diamonds of any size still take linear time.
const UNREMEMBERED: u32 = 128;

/// What a prerequisite or a segment gave.
#[derive(Clone, Copy)]
pub(crate) enum Answer<'a> {
    Value(&'a Value),
    Truth(Truth),
}

/// Why a reference was not followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    Cycle,
    TooDeep,
}

pub(crate) struct Trail<'a> {
    pub(super) root: &'a Entry,
    /// The references being followed, outermost first.
    open: ArrayVec<&'a Entry, REFERENCE_DEPTH>,
    /// The sum of their costs.
    depth: usize,
    followed: u32,
    /// The outermost of them that a cycle has come back to.
    reentered: Option<usize>,
    /// By the addresses of the entry and of what it was asked about.
    remembered: Option<Box<Map<(usize, usize), Answer<'a>>>>,
}

impl<'a> Trail<'a> {
    #[inline]
    pub(crate) fn new(root: &'a Entry) -> Self {
        Self {
            root,
            open: ArrayVec::new(),
            depth: 0,
            followed: 0,
            reentered: None,
            remembered: None,
        }
    }

    /// Whether the innermost reference is where a cycle began. Asking settles that cycle.
    pub(crate) fn closes_cycle(&mut self) -> bool {
        self.reentered.take_if(|index| *index + 1 == self.open.len()).is_some()
    }
}

impl<'a, M: Mode> Scope<'a, '_, M> {
    /// Evaluates `entry` with `run`. `subject` tells apart the things that one entry can be asked
    /// about, and `cost` is how many levels of the depth limit it uses.
    #[inline]
    pub(crate) fn follow(
        &mut self,
        entry: &'a Entry,
        subject: usize,
        cost: usize,
        run: impl FnOnce(&mut Self) -> Result<Answer<'a>, Stop>,
    ) -> Result<Answer<'a>, Stop> {
        let key = (ptr::from_ref(entry).addr(), subject);
        let trail = &mut self.trail;
        let reentered = trail.open.iter().position(|open| ptr::eq(*open, entry));
        if reentered.is_some() || ptr::eq(trail.root, entry) {
            trail.reentered = reentered.into_iter().chain(trail.reentered).min();
            self.note(false, "the references form a cycle");
            return Err(Stop::Cycle);
        }
        if let Some(&answer) = trail.remembered.as_ref().and_then(|answers| answers.get(&key)) {
            self.note(true, "as evaluated above");
            return Ok(answer);
        }
        if trail.depth + cost > REFERENCE_DEPTH || trail.open.try_push(entry).is_err() {
            self.note(false, "the references go past the depth limit");
            return Err(Stop::TooDeep);
        }
        trail.depth += cost;
        trail.followed = trail.followed.saturating_add(1);

        let answer = run(self);

        let trail = &mut self.trail;
        trail.open.pop();
        trail.depth -= cost;
        if trail.followed > UNREMEMBERED
            && let Ok(answer) = answer
        {
            trail.remembered.get_or_insert_default().insert(key, answer);
        }
        answer
    }
}
