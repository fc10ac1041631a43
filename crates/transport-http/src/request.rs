//! A request, and what a redirect leaves of it.

use bytes::Bytes;
use flag_repo::{Error, ErrorKind};
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode};

use url::{Position, Url};

use crate::config_error;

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
    pub(crate) headers: HeaderMap,
    body: Bytes,
}

impl Request {
    /// A `GET` of `segments` under `base`.
    pub(crate) fn at<'a>(base: &Url, segments: impl IntoIterator<Item = &'a str>) -> Self {
        let mut url = base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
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

    pub(crate) fn redirect(
        &mut self,
        status: StatusCode,
        location: &HeaderValue,
    ) -> Result<(), Error> {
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

    /// A proxy that forwards the request needs the `absolute` URL.
    pub(crate) fn to_http(&self, absolute: bool) -> Result<http::Request<Bytes>, http::Error> {
        let start = if absolute { Position::BeforeScheme } else { Position::BeforePath };
        let mut request = http::Request::builder()
            .method(&self.method)
            .uri(&self.url[start..Position::AfterQuery])
            .header(header::HOST, &self.url[Position::BeforeHost..Position::AfterPort])
            .body(self.body.clone())?;
        request.headers_mut().extend(self.headers.clone());
        Ok(request)
    }
}

pub(crate) fn secret(name: &str, value: &[u8]) -> Result<HeaderValue, Error> {
    let mut value = HeaderValue::from_bytes(value)
        .map_err(|_| config_error(format_args!("the header {name:?} has an invalid value")))?;
    value.set_sensitive(true);
    Ok(value)
}
