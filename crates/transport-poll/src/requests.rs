//! Requests for documents. Those of the source and of single users share one `Retry-After`.

use std::sync::Mutex;

use flag_core::{Context, Inputs};
use flag_repo::{Error, ErrorKind, RemoteEvaluator, async_trait};
use tokio::time::Instant;
use transport_http::http::HeaderValue;
use transport_http::{Audience, Connector, PollAnswer, Response};

use crate::lock;

#[derive(Debug)]
pub(crate) struct Requests {
    pub(crate) connector: Connector,
    /// The server wants no request before this.
    embargo: Mutex<Option<Instant>>,
}

impl Requests {
    pub(crate) fn new(connector: Connector) -> Self {
        Self { connector, embargo: Mutex::default() }
    }

    /// The error for a request that the server does not want yet.
    pub(crate) fn check_embargo(&self) -> Result<(), Error> {
        let now = Instant::now();
        let Some(until) = lock(&self.embargo).filter(|until| now < *until) else { return Ok(()) };
        let error = Error::new(ErrorKind::Server, "it has asked us to wait, with Retry-After");
        Err(error.with_retry_after(until - now).at(self.connector.profile().origin))
    }

    pub(crate) async fn send(
        &self,
        key: usize,
        audience: &Audience,
        etag: Option<&str>,
    ) -> Result<Response, Error> {
        let etag = etag.and_then(|etag| HeaderValue::from_bytes(etag.as_bytes()).ok());
        let response = self.connector.fetch(key, audience, etag.as_ref()).await?;
        // On a successful answer, some rate limiters put the end of their window there.
        let is_success = response.status().is_success() || response.status().as_u16() == 304;
        if !is_success && let Some(wait) = response.retry_after() {
            let mut embargo = lock(&self.embargo);
            *embargo = (*embargo).max(Some(Instant::now() + wait));
        }
        Ok(response)
    }
}

#[async_trait]
impl RemoteEvaluator for Requests {
    fn request(&self, context: &Context, inputs: &Inputs) -> String {
        self.connector.audience_for(context, inputs).text().unwrap_or_default().to_owned()
    }

    async fn fetch(&self, request: &str) -> Result<Vec<u8>, Error> {
        self.check_embargo()?;
        let audience = Audience::from_text(Some(request).filter(|text| !text.is_empty()));
        let mut documents = Vec::new();
        for key in 0..self.connector.key_count() {
            let mut response = self.send(key, &audience, None).await?;
            match self.connector.read_poll(&mut response).await? {
                PollAnswer::Document(body) | PollAnswer::LastDocument(body) => documents.push(body),
                PollAnswer::UnknownKey(error) => return Err(error),
            }
        }
        Ok(match <[_; 1]>::try_from(documents) {
            Ok([only]) => only,
            Err(all) => Connector::merge(all.iter().map(Vec::as_slice)),
        })
    }
}
