//! Keeps a repository fresh from the event stream of GrowthBook, FeatureHub or feat.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use flag_repo::{MemoryRepository, Transport};
//! use transport_sse::{Connector, Endpoint, HttpOptions, Streamer};
//!
//! # async fn example() -> Result<(), flag_repo::Error> {
//! let endpoint = Endpoint::featurehub("https://edge.example.com", "environment/abc*123");
//! let streamer = Streamer::new(Connector::new(endpoint, HttpOptions::new())?)?;
//! streamer.run(Arc::new(MemoryRepository::new())).await
//! # }
//! ```

mod events;
mod streamer;
mod streaming;

pub use transport_http::{Backoff, Connector, Endpoint, HttpOptions};

pub use self::streamer::Streamer;
