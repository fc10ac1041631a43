//! Tests that a transport keeps the guarantees that the built-in ones keep.
//!
//! Implement [`Fixture`] to start your transport, and to publish to, break and restore its other
//! end. A [`Kit`] then runs one scenario for each [`Guarantee`], and names those that were broken.
//!
//! ```
//! use std::sync::{Arc, Mutex};
//! use std::time::Duration;
//!
//! use transport_core::{ErrorKind, Fetched, Upstream, UpstreamTransport};
//! use transport_testkit::{Error, Fixture, Kit, Transport, async_trait};
//!
//! /// The document, and whether it is out of reach.
//! #[derive(Clone, Default)]
//! struct Table(Arc<Mutex<(String, bool)>>);
//!
//! #[async_trait]
//! impl Upstream for Table {
//!     async fn fetch(&self, _: Option<&str>) -> Result<Fetched, Error> {
//!         match self.0.lock().unwrap().clone() {
//!             (_, true) => Err(Error::new(ErrorKind::Network, "the table is out of reach")),
//!             (document, false) => Ok(Fetched::document(document)),
//!         }
//!     }
//! }
//!
//! #[async_trait]
//! impl Fixture for Table {
//!     async fn start(&self) -> Result<Box<dyn Transport>, Error> {
//!         let interval = Duration::from_millis(50);
//!         Ok(Box::new(UpstreamTransport::new(self.clone()).interval(interval)))
//!     }
//!
//!     async fn publish(&self, document: &str) -> Result<(), Error> {
//!         self.0.lock().unwrap().0 = document.to_owned();
//!         Ok(())
//!     }
//!
//!     async fn set_broken(&self, broken: bool) -> Result<(), Error> {
//!         self.0.lock().unwrap().1 = broken;
//!         Ok(())
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), transport_testkit::Failures> {
//! Kit::new().run(async || Ok(Table::default())).await
//! # }
//! ```

mod causes;
mod documents;
mod guarantee;
mod kit;
mod rig;
mod scenarios;
mod spy;

pub use flag_core::Format;
pub use flag_repo::{Error, Transport, async_trait};

pub use self::guarantee::{Failure, Failures, Guarantee};
pub use self::kit::{Fixture, Kit};
