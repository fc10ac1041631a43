#[cfg(feature = "growthbook")]
use crate::growthbook::{Assignments, ExperimentResult};

/// Receives the effects of an evaluation. Every method does nothing by default.
pub trait Observer {
    /// A user was put in an experiment by hash or by a sticky assignment, which analytics should
    /// record. The core does not de-duplicate.
    #[cfg(feature = "growthbook")]
    fn exposure(&mut self, result: &ExperimentResult<'_>) {
        let _ = result;
    }

    /// An experiment ran, whether or not the user is in it.
    #[cfg(feature = "growthbook")]
    fn experiment(&mut self, result: &ExperimentResult<'_>) {
        let _ = result;
    }

    /// The flag `key` was evaluated as a prerequisite of another.
    fn prerequisite(&mut self, key: &str, evaluation: &crate::Evaluation<'_>) {
        let _ = (key, evaluation);
    }

    /// There is a new sticky assignment to merge into those stored for its attribute.
    #[cfg(feature = "growthbook")]
    fn assignment(&mut self, new: Assignments) {
        let _ = new;
    }
}
