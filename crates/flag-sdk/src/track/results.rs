use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use flag_core::growthbook::ExperimentResult;

use crate::{Outcome, guarded, lock};

type Callback = dyn Fn(&Outcome) + Send + Sync;

/// The latest outcome of each experiment that has run for one user, in a flag or inline. Keep one
/// for a request or a session, and pass it to [`UserFlags::record_in`](crate::UserFlags::record_in).
///
/// ```
/// use flag_sdk::{Context, Experiment, Results, TestFlags};
///
/// let results = Results::new();
/// let _subscription = results.subscribe(|outcome| println!("{outcome:?}"));
///
/// let flags = TestFlags::new().client().pin(Context::new("user-123")).record_in(&results);
/// let button = Experiment::builder("button", ["blue", "green"]).build()?;
/// let colour = flags.run(&button).value;
/// assert_eq!(results.all()["button"].value, *colour);
/// # Ok::<(), flag_sdk::ParseError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Results(Arc<Mutex<Inner>>);

#[derive(Debug, Default)]
struct Inner {
    outcomes: BTreeMap<String, Outcome>,
    subscribers: Vec<Weak<Callback>>,
}

impl Results {
    /// No outcomes yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The outcomes, by experiment key.
    pub fn all(&self) -> BTreeMap<String, Outcome> {
        lock(&self.0).outcomes.clone()
    }

    /// Calls `callback` when an experiment first runs, and when the user enters it, leaves it or
    /// changes variation. It runs on the evaluating thread; a panic does not reach the caller.
    pub fn subscribe(
        &self,
        callback: impl Fn(&Outcome) + Send + Sync + 'static,
    ) -> ResultsSubscription {
        let callback: Arc<Callback> = Arc::new(callback);
        let subscribers = &mut lock(&self.0).subscribers;
        subscribers.retain(|subscriber| subscriber.strong_count() > 0);
        subscribers.push(Arc::downgrade(&callback));
        ResultsSubscription { _callback: callback }
    }

    pub(crate) fn record(&self, result: &ExperimentResult<'_>) {
        let outcome = Outcome::from(result);
        let place = |outcome: &Outcome| (outcome.in_experiment, outcome.variation_id);
        let mut inner = lock(&self.0);
        let previous = inner.outcomes.insert(outcome.experiment_key.clone(), outcome.clone());
        if previous.as_ref().map(place) != Some(place(&outcome)) {
            let subscribers: Vec<_> = inner.subscribers.iter().filter_map(Weak::upgrade).collect();
            drop(inner);
            for subscriber in subscribers {
                guarded("a subscriber to results", || subscriber(&outcome));
            }
        }
    }
}

/// Keeps a callback subscribed to [`Results`].
#[must_use = "dropping it removes the callback"]
pub struct ResultsSubscription {
    _callback: Arc<Callback>,
}

impl fmt::Debug for ResultsSubscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResultsSubscription").finish_non_exhaustive()
    }
}
