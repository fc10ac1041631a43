//! Shares one source's flags with a fleet, through Redis.
//!
//! A [`Writer`] publishes what a repository holds. A [`Reader`] is a transport that loads it and
//! has changes pushed, with no vendor key of its own.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use flag_repo::{MemoryRepository, Transport};
//! use transport_redis::{Reader, Redis};
//!
//! # async fn example() -> Result<(), flag_repo::Error> {
//! let reader = Reader::new(Redis::new("redis://127.0.0.1")?, "shop");
//! reader.run(Arc::new(MemoryRepository::new())).await
//! # }
//! ```

mod cluster;
mod connection;
mod link;
mod reader;
mod rules;
mod sentinel;
mod socket;
mod store;
mod target;
mod writer;

pub use self::connection::Redis;
pub use self::reader::Reader;
pub use self::writer::Writer;

/// No lock here is held across a step that could leave its data half changed.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

fn storage_error(cause: impl std::fmt::Display) -> flag_repo::Error {
    flag_repo::Error::new(flag_repo::ErrorKind::Storage, cause).at("Redis")
}
