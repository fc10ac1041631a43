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

mod existence;
mod keys;
mod poller;
mod polling;
mod requests;

pub use transport_http::{Backoff, Connector, Endpoint, HttpOptions};

pub use self::existence::Existence;
pub use self::poller::Poller;
pub use self::polling::Polling;

/// No lock here is held across a step that could leave its data half changed.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
