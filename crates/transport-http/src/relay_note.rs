//! What one of our relays says of the flags that it passes on.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use flag_repo::{Error, ErrorKind};

use crate::Response;

/// The name of the header, and the first word of the comment in a stream.
const NAME: &str = "flag-relay";

/// What `flagctl serve --relay` says of its flags, in a way that other SDKs ignore. It reads like
/// `changed=1798880410123; stale; age=4500`, with times in milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RelayNote {
    /// When the relay got the flags.
    pub changed_at: Option<SystemTime>,
    /// Whether the relay cannot tell that they are still current.
    pub is_stale: bool,
    /// For stale flags, how long ago they were current, if they ever were.
    pub age: Option<Duration>,
}

impl RelayNote {
    /// The note in an answer's headers, if it has one.
    pub fn of_response(response: &Response) -> Option<Self> {
        response.header(NAME).map(Self::parse)
    }

    /// The note in a stream's comment, given without its colon, if it is one.
    pub fn of_comment(comment: &str) -> Option<Self> {
        let (name, text) = comment.trim_start().split_once(' ')?;
        (name == NAME).then(|| Self::parse(text))
    }

    /// Why the flags of the relay at `origin` are not current, if that is so.
    pub fn staleness(&self, origin: &str) -> Option<Error> {
        let message = "it is a relay whose own source is stale";
        self.is_stale.then(|| Error::new(ErrorKind::Server, message).at(origin))
    }

    /// Parts that a later release adds are skipped.
    fn parse(text: &str) -> Self {
        let mut note = Self::default();
        for part in text.split(';').map(str::trim) {
            let (name, value) = part.split_once('=').unwrap_or((part, ""));
            let time = value.parse().ok().map(Duration::from_millis);
            match name {
                "changed" => note.changed_at = time.and_then(|it| UNIX_EPOCH.checked_add(it)),
                "stale" => note.is_stale = true,
                "age" => note.age = time,
                _ => {}
            }
        }
        note
    }
}
