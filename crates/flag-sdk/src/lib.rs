//! Evaluates the feature flags of GrowthBook, FeatureHub, Sentry and feat in process, and keeps
//! them fresh.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use flag_sdk::{Client, Context, Source};
//!
//! # async fn example() -> Result<(), flag_sdk::Error> {
//! let client = Client::builder()
//!     .source(Source::growthbook("sdk-abc123"))
//!     .cache_file("flags.cache")
//!     .on_exposure(|exposure| println!("{} saw {}", exposure.hash_value(), exposure.value()))
//!     .build()?;
//! client.wait_ready(Duration::from_secs(3)).await?;
//!
//! let user = Context::new("user-123").with("plan", "pro");
//! if client.is_on("checkout-v2", &user) { /* … */ }
//! let limit: u32 = client.get_or("max-items", &user, 20);
//! # Ok(())
//! # }
//! ```
//!
//! Start at [`Client`] and [`Source`]. [`UserFlags`] holds one request to one version of the flags,
//! and [`TestFlags`] serves unit tests.
//!
//! | Cargo feature | Adds |
//! | --- | --- |
//! | `baggage` | A tester's overrides, passed on to the next service |
//! | `blocking` | A client for programs with no async runtime |
//! | `ingestor` | A sender of exposures to GrowthBook's ingestor |
//! | `openfeature` | A provider for the `open-feature` crate |
//! | `metrics`, `opentelemetry`, `sentry` | Flags in those tools, from `telemetry` |
//! | `redis` | Flags, sticky assignments and remote groups for a fleet |
//! | `tower` | A layer that puts [`UserFlags`] in a request's extensions |
//! | `webhook` | A handler for GrowthBook's webhook |

#[cfg(feature = "blocking")]
pub mod blocking;
mod catalog;
mod client;
pub mod delivery;
mod evaluate;
mod groups;
mod losses;
#[cfg(feature = "openfeature")]
pub mod openfeature;
pub mod overrides;
mod recent;
mod services;
mod source;
pub mod sticky;
mod support;
mod task;
#[cfg(any(feature = "metrics", feature = "opentelemetry", feature = "sentry"))]
pub mod telemetry;
#[cfg(feature = "tower")]
pub mod tower;
mod track;
#[cfg(feature = "webhook")]
pub mod webhook;

pub use flag_core::growthbook::{Experiment, ExperimentResult};
pub use flag_core::{
    self, CatalogEntry, ChangeKind, Context, Evaluation, Explanation, Flag, FlagSet, Format,
    Inputs, ParseError, ParseOptions, Reason, Value, ValueType,
};
pub use flag_repo::{
    self, Applied, Error, ErrorKind, Event, Events, FlagEvent, MemoryRepository, Provenance,
    Report, Repository, Snapshot, State, Status, Subscription, Topic, Transport, Update,
    async_trait,
};
pub use transport_core::{Fetched, Notice, Notices, Profile, Upstream, UpstreamTransport};
pub use transport_http::{
    Backoff, Endpoint, FeatureChange, HttpBody, HttpClient, HttpOptions, TestClient, TestOutcome,
    http,
};

#[cfg(feature = "redis")]
pub use transport_redis::Redis;

pub use self::catalog::Catalog;
pub use self::client::Client;
pub use self::client::builder::ClientBuilder;
pub use self::evaluate::details::{Details, Outcome};
pub use self::evaluate::explain::{Decider, Explained};
pub use self::evaluate::typed_flag::{JsonFlag, TypedFlag};
pub use self::evaluate::user::UserFlags;
pub use self::groups::GroupResolver;
pub use self::source::test_flags::{FlagKey, TestFlags};
pub use self::source::{Mode, Source};
use self::support::{config_error, guarded, lock, log_while_reading, read_file};
pub use self::track::exposure::Exposure;
pub use self::track::results::{Results, ResultsSubscription};
pub use self::track::usage::{Usage, UsageEvent, UsageSink};
