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
mod calls;
mod client;
mod connector;
mod dial;
mod endpoint;
mod gzip;
#[doc(hidden)]
pub mod keeper;
#[doc(hidden)]
pub mod machine;
mod options;
mod protocol;
mod reason;
mod request;
mod response;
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

const USER_AGENT: &str = concat!("flag-sdk/", env!("CARGO_PKG_VERSION"));

fn too_large(limit: usize) -> Error {
    let message = format!("the body is larger than the limit of {limit} bytes");
    Error::new(ErrorKind::TooLarge, message)
}

fn config_error(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Config, message)
}

/// An error with all its causes, since hyper's outermost one says little.
fn network_error(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    let error = error.into();
    let chain = std::iter::successors(Some(&*error as &dyn std::error::Error), |e| e.source());
    let text = chain.map(ToString::to_string).reduce(|text, cause| match text.contains(&cause) {
        true => text,
        false => format!("{text}: {cause}"),
    });
    Error::new(ErrorKind::Network, text.unwrap_or_default()).caused_by(error)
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
