//! What GrowthBook has beyond flags: experiments, sticky bucketing and redirects.
//!
//! ```
//! use flag_core::growthbook::Experiment;
//! use flag_core::{Context, FlagSet, Format, Inputs};
//!
//! let button = Experiment::builder("button", ["blue", "green"]).weights([0.0, 1.0]).build()?;
//! let (flags, inputs) = (FlagSet::empty(Format::GrowthBook), Inputs::new());
//! let user = Context::new("user-123");
//!
//! let result = flags.run_experiment(&button, &user, &inputs, None);
//! assert!(result.in_experiment());
//! assert_eq!(button.variation(&result), &"green");
//! # Ok::<(), flag_core::ParseError>(())
//! ```

mod bucketing;
mod compile;
mod condition;
pub(crate) mod decrypt;
mod describe;
mod document;
mod evaluate;
mod experiment;
mod index;
mod model;
mod redirect;
mod repair;
mod result;
mod run;
mod secure;
pub mod spec;
mod sticky;
mod url_target;
mod wire;

pub(crate) use compile::compile;
pub use condition::GroupLookup;
pub(crate) use condition::SavedGroup;
pub(crate) use describe::describe;
pub(crate) use document::{read, write};
pub(crate) use evaluate::evaluate;
pub use experiment::{Experiment, ExperimentBuilder};
pub(crate) use model::{Bandit, Feature, Trial};
pub use redirect::Redirect;
pub use result::{BanditLeaf, ExperimentResult};
pub use sticky::{Assignments, StickyKey};

/// The attribute that identifies a user unless a rule names another.
const IDENTITY: &str = "id";
pub(crate) use repair::repair;
