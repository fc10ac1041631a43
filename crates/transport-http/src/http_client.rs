use bytes::Bytes;
use flag_repo::{Error, async_trait};
use futures_util::stream::BoxStream;

/// The body of an answer, in pieces as they arrive. An event stream never ends, so it must not be
/// collected first.
pub type HttpBody = BoxStream<'static, Result<Bytes, Error>>;

/// An HTTP client of your own, for its proxy, its signing or its tracing. Give it to
/// [`HttpOptions::client`](crate::HttpOptions::client).
///
/// It only has to make one exchange. Timeouts, redirects, gzip and the size limit are still
/// applied around it, and keys are taken out of its errors.
#[async_trait]
pub trait HttpClient: Send + Sync + 'static {
    /// Sends a request, whose URI is absolute, and gives the answer whatever its status. It should
    /// follow no redirect, since it could take a key to another host.
    async fn send(&self, request: http::Request<Bytes>) -> Result<http::Response<HttpBody>, Error>;
}
