//! Holds the current flags, and connects those who change them with those who read them.
//!
//! A [`Transport`] hands [`Update`]s to a [`Repository`], which applies the vendor's version
//! rules, swaps in a new immutable [`Snapshot`] and tells its listeners. The crate needs no async
//! runtime. The formats that it reads are those enabled on `flag-core`.
//!
//! ```
//! use flag_core::Context;
//! use flag_repo::{Event, MemoryRepository, Repository, State, Topic, Update};
//!
//! let repository = MemoryRepository::new();
//! let mut events = repository.subscribe(Topic::Flags);
//! repository.apply(Update::document(r#"{"checkout": {"defaultValue": true}}"#))?;
//!
//! assert!(repository.snapshot().evaluate("checkout", &Context::new("user-123")).is_on());
//! assert_eq!(repository.status().state, State::Ready);
//! assert!(matches!(events.try_recv(), Some(Event::Flag(flag)) if flag.key == "checkout"));
//! # Ok::<(), flag_repo::Error>(())
//! ```

mod board;
mod description;
mod dropped;
mod error;
mod listen;
mod memory;
mod repository;
mod snapshot;
mod status;
mod transport;
mod update;
mod versions;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The attribute that an implementation of [`Transport`] needs.
pub use async_trait::async_trait;

pub use flag_core;

pub use self::description::{Description, RemoteEvaluator};
pub use self::dropped::{Causes, Dropped};
pub use self::error::{Error, ErrorKind};
pub use self::listen::{Closer, Event, Events, FlagEvent, Listeners, Subscription, Topic};
pub use self::memory::MemoryRepository;
pub use self::repository::Repository;
pub use self::snapshot::Snapshot;
pub use self::status::{Provenance, Report, State, Status};
pub use self::transport::Transport;
pub use self::update::{Applied, OlderPart, Standing, Update, UpdateKind};
pub use self::versions::Rollback;

/// No lock here is held across a step that could leave its data half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
