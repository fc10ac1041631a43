//! Sends a request and follows its redirects.
//!
//! Each request has a connection of its own, which closes with its [`Response`]. Polls are too far
//! apart to gain from a pool, and an idle connection that has died unnoticed would cost a poll.

use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use http::Uri;
use http::header::{self, HeaderMap, HeaderName};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use tower_service::Service;

use crate::dial::Dialer;
use crate::reason::Secrets;
use crate::request::{Request, secret};
use crate::response::Connection;
use crate::{HttpOptions, Response, config_error, network_error, tls, within};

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
    dialer: Dialer,
    stream_headers: HeaderMap,
    pub(crate) secrets: Secrets,
    connector: HttpsConnector<Dialer>,
    headers: HeaderMap,
    connect_timeout: Duration,
    read_timeout: Duration,
    pub(crate) max_bytes: usize,
}

impl Client {
    /// No error will repeat `keys`.
    pub(crate) fn new(options: &HttpOptions, keys: &[String]) -> Result<Self, Error> {
        let mut headers = header_map(&options.headers)?;
        let stream_headers = header_map(&options.stream_headers)?;
        let values = options.headers.iter().chain(&options.stream_headers).map(|it| &it.1);
        let secrets = Secrets::new(keys.iter().chain(values));
        let dialer = Dialer::new(&options.proxy)?;
        let user_agent = secret("user-agent", options.user_agent.as_bytes())?;
        headers.try_entry(header::USER_AGENT).map_err(config_error)?.or_insert(user_agent);
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls::config(options)?)
            .https_or_http()
            .enable_http1()
            .wrap_connector(dialer.clone());
        let HttpOptions { connect_timeout, read_timeout, max_bytes, .. } = *options;
        Ok(Self {
            dialer,
            stream_headers,
            secrets,
            connector,
            headers,
            connect_timeout,
            read_timeout,
            max_bytes,
        })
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
        let target = Uri::try_from(origin).map_err(config_error)?;
        let proxy = self.dialer.forwarder(&target);
        let mut message = request.to_http(proxy.is_some()).map_err(config_error)?;
        if let Some(credentials) = proxy.as_ref().and_then(|proxy| proxy.basic_auth()) {
            message.headers_mut().insert(header::PROXY_AUTHORIZATION, credentials.clone());
        }
        let connect = async { self.connector.clone().call(target).await.map_err(network_error) };
        let socket = within(self.connect_timeout, "connection", connect).await?;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(socket).await.map_err(network_error)?;
        let mut connection = Connection::new(connection);
        let answer = sender.send_request(message);
        let answer = async { connection.drive(answer).await.map_err(network_error) };
        let answer = within(self.read_timeout, "response", answer).await?;
        Response::new(answer, connection, origin, self.read_timeout, self.max_bytes)
    }
}
