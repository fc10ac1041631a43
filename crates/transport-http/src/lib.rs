//! What polling and streaming both need: the vendors' endpoints and an HTTP client.
//!
//! Name an [`Endpoint`], choose [`HttpOptions`], and hand the [`Connector`] to `transport-poll`,
//! `transport-sse` or a transport of your own. Requests need a tokio runtime.
//!
//! ```
//! use std::time::Duration;
//!
//! use transport_http::{Connector, Endpoint, HttpOptions};
//!
//! let endpoint = Endpoint::growthbook("sdk-abc123").url("https://flags.example.com");
//! let options = HttpOptions::new().read_timeout(Duration::from_secs(5));
//! let connector = Connector::new(endpoint, options)?;
//! assert!(!format!("{connector:?}").contains("sdk-abc123"));
//! # Ok::<(), flag_repo::Error>(())
//! ```

mod audience;
mod backoff;
mod client;
mod connector;
mod dial;
mod endpoint;
mod gzip;
mod options;
mod response;
mod routes;
mod test_api;
mod tls;

use flag_repo::{Error, ErrorKind};

pub use self::audience::Audience;
pub use self::backoff::Backoff;
pub use self::connector::Connector;
pub use self::endpoint::Endpoint;
pub use self::options::HttpOptions;
pub use self::response::Response;
pub use self::test_api::{FeatureChange, TestClient, TestOutcome};

fn config_error(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Config, message)
}

/// An error with all its causes, since hyper's outermost one says little.
fn network_error(error: &(dyn std::error::Error + 'static)) -> Error {
    let mut causes: Vec<_> =
        std::iter::successors(Some(error), |e| e.source()).map(ToString::to_string).collect();
    causes.dedup();
    Error::new(ErrorKind::Network, causes.join(": "))
}

/// Runs `work` for at most `limit`.
async fn within<T>(
    limit: std::time::Duration,
    awaited: &str,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let late = || Error::new(ErrorKind::Timeout, format_args!("no {awaited} within {limit:?}"));
    tokio::time::timeout(limit, work).await.unwrap_or_else(|_| Err(late()))
}
