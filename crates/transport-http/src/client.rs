//! Sends a request and follows its redirects.
use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use futures_util::{StreamExt, TryStreamExt};
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use tokio::time::Instant;

use crate::pool::{LONGEST_USE, Pool, blames_replica};
use crate::reason::Secrets;
use crate::request::{Request, secret};
use crate::{HttpBody, HttpClient, HttpOptions, Response, config_error, lock, within};

const MAX_REDIRECTS: usize = 5;

fn header_map(headers: &[(String, String)]) -> Result<HeaderMap, Error> {
    let mut map = HeaderMap::new();
    for (name, value) in headers {
        let invalid = || config_error(format_args!("the header {name:?} cannot be sent"));
        let parsed = HeaderName::try_from(name).map_err(|_| invalid())?;
        map.try_append(parsed, secret(name, value.as_bytes())?).map_err(|_| invalid())?;
    }
    Ok(map)
}

pub(crate) struct Client {
    sender: Sender,
    stream_headers: HeaderMap,
    pub(crate) secrets: Arc<Secrets>,
    headers: HeaderMap,
    connect_timeout: Duration,
    read_timeout: Duration,
    pub(crate) max_bytes: usize,
}

enum Sender {
    BuiltIn(Pool),
    Users {
        client: Arc<dyn HttpClient>,
        /// Its connections are out of our reach, so the first request from then on asks to close its own.
        close_at: Mutex<Instant>,
    },
}

impl Client {
    /// No error will repeat `keys`.
    pub(crate) fn new(options: &HttpOptions, keys: &[String]) -> Result<Self, Error> {
        let mut headers = header_map(&options.headers)?;
        let stream_headers = header_map(&options.stream_headers)?;
        let values = options.headers.iter().chain(&options.stream_headers).map(|it| &it.1);
        let secrets = Arc::new(Secrets::new(keys.iter().chain(values)));
        let user_agent = secret("user-agent", options.user_agent.as_bytes())?;
        headers.try_entry(header::USER_AGENT).map_err(config_error)?.or_insert(user_agent);
        let sender = match &options.client {
            Some(_) if options.sets_connection() => {
                let message = "set the proxy and the certificates on your own HTTP client";
                return Err(config_error(message));
            }
            Some(client) => Sender::Users {
                client: Arc::clone(&client.0),
                close_at: Mutex::new(Instant::now() + LONGEST_USE),
            },
            None => Sender::BuiltIn(Pool::new(options)?),
        };
        let HttpOptions { connect_timeout, read_timeout, max_bytes, .. } = *options;
        Ok(Self {
            sender,
            stream_headers,
            secrets,
            headers,
            connect_timeout,
            read_timeout,
            max_bytes,
        })
    }

    pub(crate) fn close_idle(&self) {
        match &self.sender {
            Sender::BuiltIn(pool) => pool.close_idle(),
            Sender::Users { close_at, .. } => *lock(close_at) = Instant::now(),
        }
    }

    pub(crate) async fn send(&self, mut request: Request) -> Result<Response, Error> {
        request.headers.extend(self.headers.clone());
        self.follow(request).await
    }

    pub(crate) async fn open_stream(&self, mut request: Request) -> Result<Response, Error> {
        request.headers.extend(self.headers.clone());
        request.headers.extend(self.stream_headers.clone());
        self.follow(request).await
    }

    async fn follow(&self, mut request: Request) -> Result<Response, Error> {
        let mut redirects = 0;
        loop {
            // Only the origin is named, since paths and queries hold keys.
            let origin = request.url.origin().ascii_serialization();
            let response = self.exchange(&request, &origin).await.map_err(|e| e.at(&origin))?;
            let status = response.status();
            tracing::debug!(origin, status = status.as_u16(), "the server answered");
            let location = response.headers().get(header::LOCATION);
            let (301..=303 | 307 | 308, Some(location)) = (status.as_u16(), location) else {
                return Ok(response);
            };
            redirects += 1;
            if redirects > MAX_REDIRECTS {
                let message = format!("it redirects more than {MAX_REDIRECTS} times");
                return Err(Error::new(ErrorKind::Server, message).at(origin));
            }
            request.redirect(status, location).map_err(|error| error.at(origin))?;
        }
    }

    async fn exchange(&self, request: &Request, origin: &str) -> Result<Response, Error> {
        let answer = match &self.sender {
            Sender::BuiltIn(pool) => pool.send(request, origin).await?,
            Sender::Users { client, close_at } => {
                self.send_through(&**client, close_at, request).await?
            }
        };
        Response::new(answer, origin, self.read_timeout, self.max_bytes)
    }

    /// Other clients put the URL in their errors, and it holds a key.
    async fn send_through(
        &self,
        client: &dyn HttpClient,
        close_at: &Mutex<Instant>,
        request: &Request,
    ) -> Result<http::Response<HttpBody>, Error> {
        let mut message = request.to_http(true).map_err(config_error)?;
        // The client derives it from the URI, which it may rewrite.
        message.headers_mut().remove(header::HOST);
        let now = Instant::now();
        if now >= *lock(close_at) {
            *lock(close_at) = now + LONGEST_USE;
            message.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        let limit = self.connect_timeout.saturating_add(self.read_timeout);
        let answer = within(limit, "response", client.send(message)).await;
        let answer = answer.map_err(|error| self.secrets.without_keys(&error))?;
        if blames_replica(answer.status()) {
            self.close_idle();
        }
        let secrets = Arc::clone(&self.secrets);
        Ok(answer.map(|body| body.map_err(move |error| secrets.without_keys(&error)).boxed()))
    }
}
