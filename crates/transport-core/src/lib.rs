//! Keeps a repository fresh from any source of flags.
//!
//! Implement [`Upstream`] to say how a document is fetched. An [`UpstreamTransport`] decides when
//! to fetch, backs off after failures, puts versions in order, and keeps the status true.
//!
//! ```
//! use flag_repo::{MemoryRepository, Repository, State, Transport};
//! use transport_core::{Error, Fetched, Upstream, UpstreamTransport, async_trait};
//!
//! struct Table;
//!
//! #[async_trait]
//! impl Upstream for Table {
//!     async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
//!         let (revision, document) = ("7", r#"{"checkout": {"defaultValue": true}}"#);
//!         if tag == Some(revision) {
//!             return Ok(Fetched::unchanged());
//!         }
//!         Ok(Fetched::document(document).with_tag(revision))
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Error> {
//! // `run` does this for as long as it is polled.
//! let repository = MemoryRepository::new();
//! UpstreamTransport::new(Table).refresh(&repository).await?;
//! assert_eq!(repository.status().state, State::Ready);
//! # Ok(())
//! # }
//! ```

mod addresses;
mod backoff;
mod calls;
mod clock;
mod driver;
mod fetched;
mod machine;
mod notice;
mod profile;
#[cfg(test)]
mod simulation;
mod transport;
mod upstream;
mod without_polls;

pub use flag_repo::{Error, ErrorKind, async_trait};

pub use self::addresses::first_to_connect;
pub use self::backoff::Backoff;
pub use self::fetched::Fetched;
pub use self::notice::{Notice, Notices};
pub use self::profile::Profile;
pub use self::transport::UpstreamTransport;
pub use self::upstream::Upstream;
