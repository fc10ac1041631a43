//! Sends a request and follows its redirects.
//!
//! Each request has a connection of its own, which closes with its [`Response`]. Polls are too far
//! apart to gain from a pool, and an idle connection that has died unnoticed would cost a poll.

use std::time::Duration;

use bytes::Bytes;
use flag_repo::{Error, ErrorKind};
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode, Uri};
use http_body_util::Full;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use tower_service::Service;
use url::{Position, Url};

use crate::dial::Dialer;
use crate::response::Connection;
use crate::{HttpOptions, Response, config_error, network_error, tls, within};

pub(crate) const USER_AGENT: &str = concat!("flag-sdk/", env!("CARGO_PKG_VERSION"));
const MAX_REDIRECTS: usize = 5;

/// The headers that may follow a redirect to another origin.
const HARMLESS: [&str; 7] = [
    "accept",
    "accept-encoding",
    "cache-control",
    "content-type",
    "if-none-match",
    "last-event-id",
    "user-agent",
];

pub(crate) struct Request {
    method: Method,
    pub(crate) url: Url,
    headers: HeaderMap,
    body: Bytes,
}

impl Request {
    pub(crate) fn get(url: Url) -> Self {
        Self { method: Method::GET, url, headers: HeaderMap::new(), body: Bytes::new() }
    }

    pub(crate) fn json(self, method: Method, body: &str) -> Self {
        let body = Bytes::copy_from_slice(body.as_bytes());
        Self { method, body, ..self }.with("content-type", "application/json")
    }

    pub(crate) fn with(mut self, name: &'static str, value: &'static str) -> Self {
        self.headers.insert(name, HeaderValue::from_static(value));
        self
    }

    pub(crate) fn header(
        mut self,
        name: &'static str,
        value: Option<impl AsRef<[u8]>>,
    ) -> Result<Self, Error> {
        if let Some(value) = value {
            self.headers.insert(name, secret(name, value.as_ref())?);
        }
        Ok(self)
    }

    fn redirect(&mut self, status: StatusCode, location: &HeaderValue) -> Result<(), Error> {
        let refuse = |why| Error::new(ErrorKind::Server, format_args!("it redirects {why}"));
        let target = self.url.join(&String::from_utf8_lossy(location.as_bytes()));
        let target = target.map_err(|_| refuse("to an invalid URL"))?;
        if target.scheme() != "https" && target.scheme() != self.url.scheme() {
            return Err(refuse("to a URL that is not HTTPS"));
        }
        if target.origin() != self.url.origin() {
            let kept =
                |name| Some((HeaderName::from_static(name), self.headers.get(name)?.clone()));
            self.headers = HARMLESS.into_iter().filter_map(kept).collect();
        }
        if status == StatusCode::SEE_OTHER {
            (self.method, self.body) = (Method::GET, Bytes::new());
        }
        self.url = target;
        Ok(())
    }

    fn to_http(&self) -> Result<http::Request<Full<Bytes>>, http::Error> {
        let mut request = http::Request::builder()
            .method(&self.method)
            .uri(&self.url[Position::BeforePath..Position::AfterQuery])
            .header(header::HOST, &self.url[Position::BeforeHost..Position::AfterPort])
            .body(Full::new(self.body.clone()))?;
        request.headers_mut().extend(self.headers.clone());
        Ok(request)
    }
}

fn secret(name: &str, value: &[u8]) -> Result<HeaderValue, Error> {
    let mut value = HeaderValue::from_bytes(value)
        .map_err(|_| config_error(format_args!("the header {name:?} has an invalid value")))?;
    value.set_sensitive(true);
    Ok(value)
}

pub(crate) struct Client {
    connector: HttpsConnector<Dialer>,
    headers: HeaderMap,
    connect_timeout: Duration,
    read_timeout: Duration,
    pub(crate) max_bytes: usize,
}

impl Client {
    pub(crate) fn new(options: &HttpOptions) -> Result<Self, Error> {
        let mut headers = HeaderMap::new();
        for (name, value) in &options.headers {
            let invalid = || config_error(format_args!("the header {name:?} cannot be sent"));
            let parsed = HeaderName::try_from(name).map_err(|_| invalid())?;
            headers.try_append(parsed, secret(name, value.as_bytes())?).map_err(|_| invalid())?;
        }
        let user_agent = secret("user-agent", options.user_agent.as_bytes())?;
        headers.try_entry(header::USER_AGENT).map_err(config_error)?.or_insert(user_agent);
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls::config(options)?)
            .https_or_http()
            .enable_http1()
            .wrap_connector(Dialer::new(&options.proxy)?);
        let HttpOptions { connect_timeout, read_timeout, max_bytes, .. } = *options;
        Ok(Self { connector, headers, connect_timeout, read_timeout, max_bytes })
    }

    pub(crate) async fn send(&self, mut request: Request) -> Result<Response, Error> {
        request.headers.extend(self.headers.clone());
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
        let target = Uri::try_from(origin).map_err(config_error)?;
        let connect =
            async { self.connector.clone().call(target).await.map_err(|e| network_error(&*e)) };
        let socket = within(self.connect_timeout, "connection", connect).await?;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(socket).await.map_err(|e| network_error(&e))?;
        let mut connection = Connection::new(connection);
        let answer = sender.send_request(request.to_http().map_err(config_error)?);
        let answer = async { connection.drive(answer).await.map_err(|e| network_error(&e)) };
        let answer = within(self.read_timeout, "response", answer).await?;
        Response::new(answer, connection, origin, self.read_timeout, self.max_bytes)
    }
}
