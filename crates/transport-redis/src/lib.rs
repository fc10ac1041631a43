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

mod connection;
mod order;
mod reader;
mod store;
mod target;
mod writer;

pub use self::connection::Redis;
pub use self::reader::Reader;
pub use self::writer::Writer;
