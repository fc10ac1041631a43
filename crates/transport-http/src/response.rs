use std::fmt;

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use flag_repo::{Error, ErrorKind};
use futures_util::{StreamExt, TryStreamExt};
use http::{HeaderMap, StatusCode};

use crate::gzip::Gunzip;
use crate::reason::Secrets;
use crate::{HttpBody, too_large, within};

/// A server cannot put us off for longer than this, so one wrong header does not stop updates.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 60 * 60);
/// How many read timeouts a whole document may take, which ends one that trickles for ever.
const WHOLE_DOCUMENT: u32 = 20;

/// How much of a refusal's body is read for its reason, and for how long.
const REASON: (usize, Duration) = (8 << 10, Duration::from_secs(1));

/// A server's answer, whose body is yet to be read. Dropping it before the body's end closes the
/// connection.
pub struct Response {
    head: http::response::Parts,
    body: futures_util::stream::Fuse<HttpBody>,
    gzip: Option<Gunzip>,
    origin: String,
    read_timeout: Duration,
    max_bytes: usize,
}

impl Response {
    pub(crate) fn new(
        response: http::Response<HttpBody>,
        origin: &str,
        read_timeout: Duration,
        max_bytes: usize,
    ) -> Result<Self, Error> {
        let (head, body) = response.into_parts();
        let origin = origin.to_owned();
        let mut this =
            Self { head, body: body.fuse(), gzip: None, origin, read_timeout, max_bytes };
        match this.header("content-encoding").map(str::to_ascii_lowercase).as_deref() {
            Some("gzip" | "x-gzip") => this.gzip = Some(Gunzip::new(max_bytes)),
            Some(other) if this.status().is_success() && !matches!(other, "" | "identity") => {
                let message = format!("the body has the unknown encoding {other:?}");
                return Err(Error::new(ErrorKind::Server, message));
            }
            _ => {}
        }
        Ok(this)
    }

    /// The status.
    pub fn status(&self) -> StatusCode {
        self.head.status
    }

    /// The headers.
    pub fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    /// A header's value, if it is there and is ASCII.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers().get(name)?.to_str().ok().map(str::trim)
    }

    /// The scheme, host and port that answered: the part of the URL that is safe to show.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// The `max-age` of `Cache-Control`, unless it is 0 or stands beside `no-cache` or `no-store`.
    /// At most a day.
    pub fn max_age(&self) -> Option<Duration> {
        let values = self.headers().get_all("cache-control").into_iter();
        let directives = values.filter_map(|value| value.to_str().ok()).flat_map(|v| v.split(','));
        let directives: Vec<_> = directives.map(|it| it.trim().to_ascii_lowercase()).collect();
        if directives.iter().any(|it| it == "no-cache" || it == "no-store") {
            return None;
        }
        let mut pairs = directives.iter().filter_map(|directive| directive.split_once('='));
        let (_, age) = pairs.find(|(name, _)| name.trim() == "max-age")?;
        let seconds = age.trim().trim_matches('"').parse().ok().filter(|seconds| *seconds > 0)?;
        Some(Duration::from_secs(seconds).min(LONGEST_WAIT))
    }

    /// The wait that `Retry-After` asks for, in seconds or as a date. At most a day.
    pub fn retry_after(&self) -> Option<Duration> {
        let text = self.header("retry-after")?;
        let until = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
        Some(text.parse().ok().map(Duration::from_secs).or_else(until)?.min(LONGEST_WAIT))
    }

    /// The status as an error, for a caller that did not expect it.
    #[deprecated(note = "use `Connector::refusal`, which also gives the server's own reason")]
    pub fn unexpected(&self) -> Error {
        self.error(None)
    }

    /// The status as an error, with `meaning` or else the server's own reason.
    pub(crate) async fn refusal(&mut self, secrets: &Secrets, meaning: Option<&str>) -> Error {
        // A body that broke off can end in a part of a key, which would not be recognised.
        let reason = self.start_of_body().await.and_then(|body| secrets.reason(&body));
        self.error(meaning.map(str::to_owned).or(reason))
    }

    /// Reads past a short body, so that the connection can be used again.
    pub(crate) async fn skip_body(&mut self) {
        self.start_of_body().await;
    }

    async fn start_of_body(&mut self) -> Option<Vec<u8>> {
        let (mut body, (most, patience)) = (Vec::new(), REASON);
        let read = async {
            while let (Some(chunk), true) = (self.read(patience).await?, body.len() < most) {
                body.extend_from_slice(&chunk);
            }
            Ok(body)
        };
        within(patience, "reason", read).await.ok()
    }

    fn error(&self, reason: Option<String>) -> Error {
        let status = self.status();
        let refused = matches!(status.as_u16(), 400 | 401 | 403 | 404);
        let hint = match reason {
            Some(reason) => format!(": {reason}"),
            None if refused => "; check the URL and the key".to_owned(),
            None => String::new(),
        };
        let kind = if refused { ErrorKind::Refused } else { ErrorKind::Server };
        let mut error = Error::new(kind, format_args!("it answered {status}{hint}"));
        if let Some(wait) = self.retry_after() {
            error = error.with_retry_after(wait);
        }
        error.with_http_status(status.as_u16()).at(&self.origin)
    }

    /// The whole body, decompressed.
    pub async fn body(&mut self) -> Result<Vec<u8>, Error> {
        let limit = self.read_timeout.saturating_mul(WHOLE_DOCUMENT);
        let read = async {
            let mut body = Vec::new();
            while let Some(chunk) = self.read(self.read_timeout).await? {
                if chunk.len() > self.max_bytes - body.len() {
                    return Err(too_large(self.max_bytes));
                }
                body.extend_from_slice(&chunk);
            }
            Ok(body)
        };
        within(limit, "end to the body", read).await.map_err(|error| error.at(&self.origin))
    }

    /// The next piece of the body, decompressed, or `None` at its end.
    pub async fn chunk(&mut self, timeout: Duration) -> Result<Option<Bytes>, Error> {
        self.read(timeout).await.map_err(|error| error.at(&self.origin))
    }

    async fn read(&mut self, timeout: Duration) -> Result<Option<Bytes>, Error> {
        let data = within(timeout, "data", self.body.try_next()).await?;
        match (data, &mut self.gzip) {
            (Some(data), Some(gzip)) => gzip.push(&data).map(Some),
            (None, Some(gzip)) => gzip.finish().map(|()| None),
            (data, None) => Ok(data),
        }
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("origin", &self.origin)
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}
