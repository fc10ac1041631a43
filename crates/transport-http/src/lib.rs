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

mod answers;
mod audience;
mod client;
mod connector;
mod dial;
mod endpoint;
mod gzip;
mod http_client;
mod options;
mod pool;
mod protocol;
mod proxies;
mod reason;
mod relay_note;
mod request;
mod response;
mod test_api;
mod tls;

use flag_repo::{Error, ErrorKind};

pub use http;
pub use transport_core::Backoff;

pub use self::answers::PollAnswer;
pub use self::audience::Audience;
pub use self::connector::Connector;
pub use self::endpoint::Endpoint;
pub use self::http_client::{HttpBody, HttpClient};
pub use self::options::HttpOptions;
pub use self::protocol::{Rules, StreamEvent};
pub use self::relay_note::RelayNote;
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
    Error::new(ErrorKind::Network, with_causes(&*error)).caused_by(error)
}

fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

/// No lock here is held across a step that could leave its data half changed.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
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
