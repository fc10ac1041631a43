//! Keeps a repository fresh by polling GrowthBook, FeatureHub, Sentry or feat.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use flag_repo::{MemoryRepository, Transport};
//! use transport_poll::{Connector, Endpoint, HttpOptions, Poller};
//!
//! # async fn example() -> Result<(), flag_repo::Error> {
//! let repository = Arc::new(MemoryRepository::new());
//! let poller = Poller::new(Connector::new(Endpoint::growthbook("sdk-abc123"), HttpOptions::new())?);
//! poller.run(repository).await
//! # }
//! ```

mod poller;

pub use transport_http::{Backoff, Connector, Endpoint, HttpOptions};

pub use self::poller::Poller;
