//! Parses and evaluates the feature flags of GrowthBook, FeatureHub, Sentry and feat.
//!
//! The crate has no IO, clock, threads or global state. [`FlagSet::parse`] does all the work that
//! can be done once; [`FlagSet::evaluate`] borrows its answer and cannot fail.
//!
//! ```
//! use flag_core::{Context, FlagSet, Reason};
//!
//! let flags = FlagSet::parse(br#"{"features": {"checkout": {
//!     "defaultValue": false,
//!     "rules": [{"condition": {"plan": "pro"}, "force": true}]
//! }}}"#)?;
//!
//! let user = Context::new("user-123").with("plan", "pro");
//! let checkout = flags.evaluate("checkout", &user);
//! assert!(checkout.is_on());
//! assert_eq!(checkout.reason(), Reason::TargetingMatch);
//! # Ok::<(), flag_core::ParseError>(())
//! ```
//!
//! What an evaluation needs from outside, such as the time or sticky assignments, goes in through
//! [`Inputs`]. What it causes, such as exposures, comes out through an [`Observer`].
//!
//! Each format is a Cargo feature, and all four are on by default: `growthbook`, `featurehub`,
//! `sentry` and `feat`.

// No single format uses all the shared parts.
#![cfg_attr(
    not(all(
        feature = "growthbook",
        feature = "featurehub",
        feature = "sentry",
        feature = "feat"
    )),
    allow(unused, irrefutable_let_patterns, unreachable_patterns)
)]

mod context;
mod eval;
mod format;
mod json;
pub mod limits;
mod load;
mod matching;
mod rules;
mod set;
mod vendor;

#[cfg(feature = "feat")]
mod feat;
#[cfg(feature = "featurehub")]
mod featurehub;
#[cfg(feature = "growthbook")]
pub mod growthbook;
#[cfg(feature = "sentry")]
mod sentry;

pub use context::{Context, ContextError};
pub use eval::evaluation::Evaluation;
pub use eval::explain::{Check, Explanation, Step};
pub use eval::inputs::Inputs;
pub use eval::observer::Observer;
pub use eval::reason::Reason;
pub use format::{Format, UnknownFormat};
pub use load::decode::decode_text;
pub use load::diagnostic::{Diagnostic, Problem, Severity};
pub use load::error::{ParseError, ParseErrorKind};
pub use load::options::ParseOptions;
pub use load::syntax::parse_json;
pub use rules::sample::SampleCheck;
pub use rules::{Line, Rule, RuleKind};
pub use serde_json::Value;
pub use set::FlagSet;
pub use set::catalog::CatalogEntry;
pub use set::changes::{Change, ChangeKind};
pub use set::edit::Editor;
pub use set::flag::{Flag, ValueType};
