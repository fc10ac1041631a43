//! Delivers exposures, logged events and evaluations in batches, in the background.
//!
//! ```
//! use flag_sdk::delivery::{Delivery, Record, Sender};
//! use flag_sdk::{Client, Error, TestFlags, async_trait};
//!
//! struct Warehouse;
//!
//! #[async_trait]
//! impl Sender for Warehouse {
//!     async fn send(&self, batch: &[Record]) -> Result<(), Error> {
//!         println!("{}", serde_json::json!(batch));
//!         Ok(())
//!     }
//! }
//!
//! # #[tokio::main] async fn main() -> Result<(), Error> {
//! let client = Client::builder().source(&TestFlags::new()).deliver(Delivery::new(Warehouse)).build()?;
//! client.close().await
//! # }
//! ```

#[cfg(feature = "ingestor")]
mod ingestor;
#[cfg(feature = "ingestor")]
mod pace;
pub(crate) mod queue;
pub(crate) mod worker;

use std::fmt;
use std::time::{Duration, SystemTime};

use flag_core::{Context, Value};
use flag_repo::{Error, async_trait};
use serde::Serialize;
use transport_http::Backoff;

#[cfg(feature = "ingestor")]
pub use self::ingestor::Ingestor;
use crate::{Details, Outcome};

/// Takes batches to wherever they are kept, one at a time.
#[async_trait]
pub trait Sender: Send + Sync + 'static {
    /// After an error, or 30 seconds, the same batch comes again. An error of the kind
    /// [`Refused`](crate::ErrorKind::Refused), or a panic, drops it instead. After one with the
    /// [HTTP status](Error::with_http_status) 413 the batch comes again in two halves, and only a
    /// single record is dropped.
    async fn send(&self, batch: &[Record]) -> Result<(), Error>;

    /// Sends a batch that `flush` or `close` waits for. A sender that keeps to a pace overrides
    /// this, to send as fast as its receiver accepts.
    async fn send_now(&self, batch: &[Record]) -> Result<(), Error> {
        self.send(batch).await
    }

    /// How long a sender that keeps to a pace would wait before its next batch: no time. The client
    /// does that waiting, so that `flush` and `close` can cut it short.
    fn next_send_in(&self) -> Duration {
        Duration::ZERO
    }

    /// The most records in a batch: 100.
    fn batch_size(&self) -> usize {
        100
    }

    /// Whether to leave out an evaluation whose value is the last one that was queued for that
    /// flag and user: no.
    fn skips_repeated_evaluations(&self) -> bool {
        false
    }
}

/// Something that happened to a user.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// When. It serializes in epoch milliseconds.
    #[serde(serialize_with = "milliseconds")]
    pub time: SystemTime,
    /// The user, with the client's own attributes.
    pub context: Context,
    /// What.
    #[serde(flatten)]
    pub kind: RecordKind,
    /// Its hash in the queue's memory of repeats, from which it is taken if it is dropped.
    #[serde(skip)]
    remembered_as: Option<u64>,
    /// For a logged event, the attributes by which experiments know the user.
    #[serde(skip)]
    #[cfg_attr(not(feature = "ingestor"), allow(dead_code, reason = "only the ingestor reads it"))]
    identity_attributes: Vec<String>,
}

/// The kinds of [`Record`].
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "a box would only add an allocation")]
pub enum RecordKind {
    /// The user was put in a variation.
    Exposure(Outcome),
    /// A flag was evaluated.
    #[non_exhaustive]
    Usage {
        /// Its key.
        flag: String,
        /// The result.
        details: Details,
    },
    /// The application called [`UserFlags::log_event`](crate::UserFlags::log_event).
    #[non_exhaustive]
    Event {
        /// What the user did.
        action: String,
        /// Whatever else the application passed.
        properties: Value,
    },
}

fn milliseconds<S: serde::Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    serializer.serialize_u64(since.as_millis() as u64)
}

/// A [`Sender`], and the settings of the queue before it.
#[must_use]
pub struct Delivery {
    sender: Box<dyn Sender>,
    capacity: usize,
    linger: Duration,
    flush_timeout: Duration,
    backoff: Backoff,
    pub(crate) usage: bool,
}

impl Delivery {
    /// Delivers exposures and logged events to `sender`.
    pub fn new(sender: impl Sender) -> Self {
        Self {
            sender: Box::new(sender),
            capacity: 50_000,
            linger: Duration::from_secs(1),
            flush_timeout: Duration::from_secs(5),
            backoff: Backoff::default(),
            usage: false,
        }
    }

    /// Also delivers evaluations. They are sent last, and a full queue drops them first.
    pub fn with_usage(self) -> Self {
        Self { usage: true, ..self }
    }

    /// The most records that wait, besides the batch that is being sent: 50,000.
    pub fn capacity(self, capacity: usize) -> Self {
        Self { capacity, ..self }
    }

    /// How long a record waits for its batch to fill: 1 second.
    pub fn linger(self, linger: Duration) -> Self {
        Self { linger, ..self }
    }

    /// How long `flush` and `close` wait for the queue to drain: 5 seconds.
    pub fn flush_timeout(self, flush_timeout: Duration) -> Self {
        Self { flush_timeout, ..self }
    }

    /// The delays between attempts at a batch.
    pub fn backoff(self, backoff: Backoff) -> Self {
        Self { backoff, ..self }
    }
}

impl fmt::Debug for Delivery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Delivery").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}
