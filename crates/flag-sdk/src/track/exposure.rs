use std::ops::Deref;

use flag_core::growthbook::ExperimentResult;
use flag_core::{Context, Observer};

use super::seen::Seen;
use crate::guarded;

const REMEMBERED: usize = 1 << 16;

/// A user was put in a variation of an experiment. It dereferences to the result.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Exposure<'a> {
    /// The experiment and the variation. `Outcome::from` makes a copy that can be kept.
    pub result: ExperimentResult<'a>,
    /// The user.
    pub context: &'a Context,
}

impl<'a> Deref for Exposure<'a> {
    type Target = ExperimentResult<'a>;

    fn deref(&self) -> &Self::Target {
        &self.result
    }
}

pub(crate) type Callback = Box<dyn Fn(&Exposure<'_>) + Send + Sync>;

pub(crate) struct Exposures {
    callbacks: Vec<Callback>,
    seen: Seen,
}

impl Exposures {
    pub(crate) fn new(callbacks: Vec<Callback>, memory: Option<usize>) -> Option<Self> {
        let wanted = !callbacks.is_empty();
        wanted.then(|| Self { callbacks, seen: Seen::new(memory.unwrap_or(REMEMBERED)) })
    }

    /// The observer that reports one user's exposures.
    #[inline]
    pub(crate) fn of<'a>(&'a self, context: &'a Context) -> Tracker<'a> {
        Tracker(self, context)
    }
}

pub(crate) struct Tracker<'a>(&'a Exposures, &'a Context);

impl Observer for Tracker<'_> {
    fn exposure(&mut self, result: &ExperimentResult<'_>) {
        let Self(Exposures { callbacks, seen }, context) = *self;
        let user = (result.hash_attribute(), result.hash_value());
        if seen.insert((user, result.experiment_key(), result.variation_id())) {
            let exposure = Exposure { result: *result, context };
            for callback in callbacks {
                guarded("an exposure callback", || callback(&exposure));
            }
        }
    }
}
