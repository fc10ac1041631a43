use std::fmt;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use flag_repo::{Error, UpdateKind};

/// What a fetch found: a [`document`](Self::document), or that ours is
/// [`unchanged`](Self::unchanged). Most upstreams need only those and [`with_tag`](Self::with_tag).
#[derive(Clone)]
#[must_use]
pub struct Fetched {
    pub(crate) document: Option<Bytes>,
    pub(crate) kind: UpdateKind,
    pub(crate) tag: Option<String>,
    pub(crate) fault: Option<Error>,
    pub(crate) stale: Option<Error>,
    pub(crate) unconfirmed: bool,
    pub(crate) age: Option<Duration>,
    pub(crate) changed_at: Option<SystemTime>,
    pub(crate) lifetime: Option<Duration>,
    /// The outer `None` leaves the interval as it is.
    pub(crate) interval: Option<Option<Duration>>,
    pub(crate) retry_after: Option<Duration>,
    pub(crate) last: bool,
}

impl Fetched {
    /// A whole flag document, in any vendor's format.
    pub fn document(body: impl Into<Vec<u8>>) -> Self {
        Self { document: Some(body.into().into()), ..Self::unchanged() }
    }

    /// The document with the tag that was given is still the current one.
    pub fn unchanged() -> Self {
        Self {
            document: None,
            kind: UpdateKind::Document,
            tag: None,
            fault: None,
            stale: None,
            unconfirmed: false,
            age: None,
            changed_at: None,
            lifetime: None,
            interval: None,
            retry_after: None,
            last: false,
        }
    }

    /// A text that changes whenever the document does, such as an ETag. Later fetches are given
    /// it, if the document is accepted. On [`unchanged`](Self::unchanged), it replaces the tag.
    pub fn with_tag(self, tag: impl Into<String>) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }

    /// The document is known to come after the last one, whatever its versions say. That is so for
    /// a file that a person edits.
    pub fn replacing(self) -> Self {
        Self { kind: UpdateKind::Replacement, ..self }
    }

    /// The document has only some of the flags, and those that it omits are to stay.
    pub fn partial(self) -> Self {
        Self { kind: UpdateKind::Part, ..self }
    }

    /// A part of the fetch failed. The document is applied, and the fetch counts as failed.
    pub fn with_fault(self, fault: Error) -> Self {
        Self { fault: Some(fault), ..self }
    }

    /// The fetch worked, but some of the flags can no longer be kept current. The document is
    /// applied, the flags are stale for this reason, and fetches go on at the usual interval.
    pub fn stale(self, why: Error) -> Self {
        Self { stale: Some(why), ..self }
    }

    /// The upstream holds a copy, and cannot tell that it is current. The document replaces ours
    /// only if it is newer, and the flags are stale for this reason.
    pub fn unconfirmed(self, why: Error) -> Self {
        Self { unconfirmed: true, ..self.stale(why) }
    }

    /// For a copy, how long ago it was last known to be current.
    pub fn with_age(self, age: Duration) -> Self {
        Self { age: Some(age), ..self }
    }

    /// When a relay got the document. See [`Update::changed_at`](flag_repo::Update::changed_at).
    pub fn changed_at(self, time: SystemTime) -> Self {
        Self { changed_at: Some(time), ..self }
    }

    /// The answer vouches for the flags only this long. Fetches then go on at each interval, also
    /// while a subscription is up.
    pub fn with_lifetime(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// The interval that the upstream asks for, or `None` to restore the usual one. It counts only
    /// if the answer is accepted.
    pub fn with_interval(self, interval: Option<Duration>) -> Self {
        Self { interval: Some(interval), ..self }
    }

    /// The upstream wants no fetch for this long.
    pub fn with_retry_after(self, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..self }
    }

    /// The upstream wants no more fetches. The source stops once the answer is applied.
    pub fn last(self) -> Self {
        Self { last: true, ..self }
    }

    pub(crate) fn failure(error: Error) -> Self {
        let (retry_after, last) = (error.retry_after(), error.is_permanent());
        Self { retry_after, last, ..Self::unchanged().with_fault(error) }
    }
}

impl fmt::Debug for Fetched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fetched")
            .field("bytes", &self.document.as_ref().map(Bytes::len))
            .field("tag", &self.tag)
            .field("fault", &self.fault)
            .finish_non_exhaustive()
    }
}
