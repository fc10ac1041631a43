use std::ops::Deref;
use std::sync::Arc;

use flag_core::growthbook::ExperimentResult;
use flag_core::{Context, Observer};

use super::seen::Seen;
use crate::delivery::queue::Queue;
use crate::guarded;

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
    /// The queue has a memory of its own, from which it takes what it drops.
    callbacks: Option<(Vec<Callback>, Seen)>,
    queue: Option<Arc<Queue>>,
}

impl Exposures {
    pub(crate) fn new(
        callbacks: Vec<Callback>,
        memory: impl FnOnce() -> Seen,
        queue: Option<Arc<Queue>>,
    ) -> Option<Self> {
        let callbacks = (!callbacks.is_empty()).then(|| (callbacks, memory()));
        (callbacks.is_some() || queue.is_some()).then_some(Self { callbacks, queue })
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
        let Self(Exposures { callbacks, queue }, context) = *self;
        if let Some(queue) = queue {
            queue.exposure(result, context);
        }
        if let Some((callbacks, seen)) = callbacks
            && seen.insert(seen.hash(result.identity()))
        {
            let exposure = Exposure { result: *result, context };
            for callback in callbacks {
                guarded("an exposure callback", || callback(&exposure));
            }
        }
    }
}
