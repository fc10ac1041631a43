use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use flag_core::{ParseError, ParseErrorKind};

use crate::OlderPart;

/// Why flags could not be fetched, applied or stored. Its text never holds a key.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
    http_status: Option<u16>,
    retry_after: Option<Duration>,
    permanent: bool,
    source: Option<Arc<AssertUnwindSafe<Cause>>>,
    /// A `Vec`, so that the pointer is thin and every error stays small.
    older_parts: Option<Arc<Vec<(OlderPart, Error)>>>,
}

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting is not valid, or the call does not suit the source.
    Config,
    /// The server could not be reached or trusted, or the connection broke.
    Network,
    /// Nothing came in time.
    Timeout,
    /// The server does not accept the key or the request.
    Refused,
    /// The server is in trouble, or does not follow its protocol.
    Server,
    /// What came is not a flag document, or does not decrypt.
    Document,
    /// What came is past the size limit.
    TooLarge,
    /// A file or a store could not be read or written.
    Storage,
    /// The source has stopped for good.
    Closed,
    /// Anything else, such as a panic in a transport.
    Other,
}

impl Error {
    /// An error whose message names the cause and the place. It is logged, so leave keys out.
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let message = message.to_string().into();
        Self {
            kind,
            message,
            http_status: None,
            retry_after: None,
            permanent: false,
            source: None,
            older_parts: None,
        }
    }

    /// The same error, with the one that caused it as its [`source`](std::error::Error::source).
    #[must_use]
    pub fn caused_by(self, source: impl Into<Cause>) -> Self {
        Self { source: Some(Arc::new(AssertUnwindSafe(source.into()))), ..self }
    }

    /// The same error, for an answer with this HTTP status.
    #[must_use]
    pub fn with_http_status(self, status: u16) -> Self {
        Self { http_status: Some(status), ..self }
    }

    /// The status of the HTTP answer that the error is about.
    pub fn http_status(&self) -> Option<u16> {
        self.http_status
    }

    /// The same error, from a server that wants no request for this long.
    #[must_use]
    pub fn with_retry_after(self, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..self }
    }

    /// The wait that the server asked for.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    /// The same error, marked as one that no retry will mend, such as a key that does not exist.
    #[must_use]
    pub fn permanent(self) -> Self {
        Self { permanent: true, ..self }
    }

    /// Whether the error is marked as [`permanent`](Self::permanent).
    pub fn is_permanent(&self) -> bool {
        self.permanent
    }

    /// For the error of [`Applied::Older`](crate::Applied::Older), each part of the update that is
    /// older, and how it is.
    pub fn older_parts(&self) -> &[(OlderPart, Self)] {
        self.older_parts.as_deref().map_or(&[], Vec::as_slice)
    }

    /// An error that reads as that of the first of `parts`.
    pub(crate) fn older(parts: Vec<(OlderPart, Self)>) -> Self {
        let message = parts.first().map_or("it is older than ours", |(_, why)| &why.message);
        let error = Self::new(ErrorKind::Server, message);
        Self { older_parts: Some(parts.into()), ..error }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The same error, with `place` in front of its message.
    #[must_use]
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message).into(), ..self }
    }
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.message) == (other.kind, &other.message)
    }
}

impl Eq for Error {}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error").field("kind", &self.kind).field("message", &self.message).finish()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.source.as_ref()?.0)
    }
}

impl From<serde_json::Error> for Error {
    /// Leaves out the text that was found, since a server can echo a key in it.
    fn from(error: serde_json::Error) -> Self {
        let text = error.to_string();
        match text.split_once(" \"").zip(text.rsplit_once('"')) {
            Some(((before, _), (_, after))) => {
                Self::new(ErrorKind::Document, [before, after].concat())
            }
            None => Self::new(ErrorKind::Document, text),
        }
    }
}

impl From<ParseError> for Error {
    fn from(error: ParseError) -> Self {
        let too_large = error.kind() == ParseErrorKind::TooLarge;
        let kind = if too_large { ErrorKind::TooLarge } else { ErrorKind::Document };
        Self::new(kind, &error).caused_by(error)
    }
}
