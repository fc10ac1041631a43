use std::fmt;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use flag_repo::{Error, UpdateKind};
use futures_util::stream::BoxStream;

/// The news of one subscription. An error ends it.
pub type Notices = BoxStream<'static, Result<Notice, Error>>;

/// One piece of news from a subscription.
#[derive(Clone)]
#[must_use]
pub struct Notice(pub(crate) News);

#[derive(Clone)]
pub(crate) enum News {
    Changed,
    Update { kind: UpdateKind, bytes: Bytes, id: Option<String>, changed_at: Option<SystemTime> },
    Behind,
    Heartbeat,
    Retry(Duration),
    Pause(Duration),
    Stop,
}

impl Notice {
    /// The flags have changed, and must be fetched.
    pub fn changed() -> Self {
        Self(News::Changed)
    }

    /// A whole flag document.
    pub fn document(body: impl Into<Vec<u8>>) -> Self {
        Self::update(UpdateKind::Document, body)
    }

    /// feat's patch. One that does not follow our version brings a fetch.
    pub fn patch(body: impl Into<Vec<u8>>) -> Self {
        Self::update(UpdateKind::Patch, body)
    }

    /// An update of any kind, such as one FeatureHub feature.
    pub fn update(kind: UpdateKind, body: impl Into<Vec<u8>>) -> Self {
        Self(News::Update { kind, bytes: body.into().into(), id: None, changed_at: None })
    }

    /// Gives a document the id that [`Upstream::resume`](crate::Upstream::resume) will be passed.
    pub fn with_id(mut self, new: impl Into<String>) -> Self {
        if let News::Update { id, .. } = &mut self.0 {
            *id = Some(new.into());
        }
        self
    }

    /// When a relay got the document. See [`Update::changed_at`](flag_repo::Update::changed_at).
    pub fn changed_at(mut self, time: SystemTime) -> Self {
        if let News::Update { changed_at, .. } = &mut self.0 {
            *changed_at = Some(time);
        }
        self
    }

    /// The subscription can miss changes. A fetch follows, and polls go on beside it until it
    /// brings a whole document or is replaced.
    pub fn behind() -> Self {
        Self(News::Behind)
    }

    /// The subscription is alive, and nothing has changed.
    pub fn heartbeat() -> Self {
        Self(News::Heartbeat)
    }

    /// The least time to leave between subscriptions that keep ending early.
    pub fn retry(delay: Duration) -> Self {
        Self(News::Retry(delay))
    }

    /// The upstream wants no call of any kind for this long.
    pub fn pause(time: Duration) -> Self {
        Self(News::Pause(time))
    }

    /// The upstream wants no more calls of any kind. The source stops.
    pub fn stop() -> Self {
        Self(News::Stop)
    }

    /// Whether this is a whole document.
    pub fn is_document(&self) -> bool {
        matches!(self.0, News::Update { kind: UpdateKind::Document, .. })
    }
}

impl fmt::Debug for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            News::Changed => f.write_str("Changed"),
            News::Update { kind, bytes, .. } => write!(f, "{kind:?} of {} bytes", bytes.len()),
            News::Behind => f.write_str("Behind"),
            News::Heartbeat => f.write_str("Heartbeat"),
            News::Retry(delay) => write!(f, "Retry({delay:?})"),
            News::Pause(time) => write!(f, "Pause({time:?})"),
            News::Stop => f.write_str("Stop"),
        }
    }
}
