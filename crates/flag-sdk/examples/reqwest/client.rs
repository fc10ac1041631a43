//! `reqwest` as the SDK's HTTP client.

use bytes::Bytes;
use flag_sdk::{Error, ErrorKind, HttpBody, HttpClient, async_trait, http};
use futures_util::{StreamExt, TryStreamExt};

pub(crate) struct Reqwest(reqwest::Client);

impl Reqwest {
    /// The SDK follows redirects itself, so that no key goes to another host.
    pub(crate) fn new(builder: reqwest::ClientBuilder) -> Result<Self, Error> {
        builder.redirect(reqwest::redirect::Policy::none()).build().map(Self).map_err(failed)
    }
}

#[async_trait]
impl HttpClient for Reqwest {
    async fn send(&self, request: http::Request<Bytes>) -> Result<http::Response<HttpBody>, Error> {
        let response = self.0.execute(request.try_into().map_err(failed)?).await.map_err(failed)?;
        let (status, headers) = (response.status(), response.headers().clone());
        let mut answer = http::Response::new(response.bytes_stream().map_err(failed).boxed());
        (*answer.status_mut(), *answer.headers_mut()) = (status, headers);
        Ok(answer)
    }
}

fn failed(error: reqwest::Error) -> Error {
    Error::new(ErrorKind::Network, &error).caused_by(error)
}
