//! What the machine is told, and what it answers.

use std::time::Duration;

use bytes::Bytes;
use flag_repo::{Applied, Error, Report, Standing, UpdateKind};

/// The user's choices.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// Whether to poll while no stream keeps the flags current.
    pub polls: bool,
    /// Whether to stream.
    pub streams: bool,
    /// Whether a poll that is due waits for a flag to be read.
    pub passive: bool,
    /// The time between polls.
    pub interval: Option<Duration>,
    /// The silence after which a stream counts as dead.
    pub idle_timeout: Duration,
}

impl Plan {
    /// The defaults.
    pub fn new(polls: bool, streams: bool) -> Self {
        Self {
            polls,
            streams,
            passive: false,
            interval: None,
            idle_timeout: Duration::from_secs(90),
        }
    }
}

/// A vendor's ways.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rules {
    pub(crate) interval: Duration,
    /// Whether `max-age` overrides an interval that the user chose.
    pub(crate) max_age_wins: bool,
    pub(crate) several_keys: bool,
    pub(crate) remote_evaluation: bool,
    pub(crate) stream: Option<StreamRules>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StreamRules {
    /// Whether a connection starts with a whole document. If not, a connect proves nothing.
    pub(crate) opens_with_flags: bool,
    /// Whether a source that polls streams only once a poll's answer has offered it.
    pub(crate) needs_offer: bool,
    /// How many refusals in a row can be a passing fault.
    pub(crate) passing_refusals: u32,
    /// Whether a stream that is told to stop takes the polls with it.
    pub(crate) stop_ends_polls: bool,
}

/// Something that happened.
#[derive(Debug)]
pub enum Input {
    /// A driver takes over, with no request or connection. Unless it is `running`, the machine
    /// does only what callers ask for.
    Start {
        /// Whether to keep the flags fresh unasked.
        running: bool,
    },
    /// Time has passed.
    Tick,
    /// The fetch has ended.
    Fetched(Answer),
    /// News from the stream.
    Stream(Signal),
    /// The outcome of [`Action::Apply`], which comes before any other input. It is `None` if the
    /// update was for an earlier context.
    Applied(Result<Option<Applied>, Error>),
    /// The caller with this number wants a fetch that begins now or later.
    Refresh(u64),
    /// The caller with this number has an update from a webhook.
    Push(u64, UpdateKind, Bytes),
    /// A flag was read after [`Action::AwaitRead`].
    Read,
    /// The server is to evaluate the flags for someone else.
    ContextChanged,
}

/// What came of a fetch. With neither a document nor a failure, nothing has changed.
#[derive(Debug, Default)]
pub struct Answer {
    /// The document. With several keys there can be one although some have failed.
    pub document: Option<Bytes>,
    /// Why the flags are not known to be current.
    pub failure: Option<Error>,
    /// The server wants no more polls: with a failure, because the key does not exist.
    pub last: bool,
    /// The interval that the server asks for.
    pub max_age: Option<Duration>,
    /// The wait that the server asks for.
    pub retry_after: Option<Duration>,
    /// Whether the server says that it has a stream.
    pub offers_stream: bool,
}

/// News from the stream.
#[derive(Clone, Debug)]
pub enum Signal {
    /// The server has accepted the connection.
    Opened,
    /// Something came that says nothing of the flags.
    Alive,
    /// The server's `retry:`.
    Retry(Duration),
    /// The server's `Retry-After`.
    RetryAfter(Duration),
    /// A change.
    Update {
        /// What the bytes are.
        kind: UpdateKind,
        /// The JSON.
        bytes: Bytes,
        /// With this, the next connection need not repeat the document.
        id: Option<String>,
    },
    /// The flags have changed, and must be fetched.
    Changed,
    /// The connection is over.
    Ended(Ending),
}

/// How a connection ended.
#[derive(Clone, Debug)]
pub enum Ending {
    /// As connections do.
    Routine,
    /// With a fault.
    Fault(Error),
    /// The server does not know the key.
    Refused(Error),
    /// The server wants no request for this long.
    Pause(Duration),
    /// The server asks us not to come back.
    Stop,
}

/// What to do next.
#[derive(Debug)]
pub enum Action {
    /// Start a fetch, in place of any that is under way.
    Fetch {
        /// Whether to send the last answer's ETag, because the flags are still that answer's.
        conditional: bool,
    },
    /// Drop the fetch that is under way.
    CancelFetch,
    /// Open the stream, with this `Last-Event-ID`.
    Connect(Option<String>),
    /// Close the stream.
    Disconnect,
    /// Hand this to the repository, and answer with [`Input::Applied`].
    Apply(Delivery),
    /// Tell the repository.
    Report(Report),
    /// Answer the caller with this number.
    Reply(u64, Result<(), Error>),
    /// Send [`Input::Read`] when a flag is next read.
    AwaitRead,
    /// The source is over.
    End(Result<(), Error>),
}

/// An update for the repository.
#[derive(Clone, Debug)]
pub struct Delivery {
    /// What the bytes are.
    pub kind: UpdateKind,
    /// The JSON.
    pub bytes: Bytes,
    /// What it shows.
    pub standing: Standing,
    /// Whether a webhook brought it.
    pub pushed: bool,
}

impl Delivery {
    /// As the repository takes it.
    pub fn update(&self) -> flag_repo::Update<'_> {
        let mut update = flag_repo::Update::document(&self.bytes);
        (update.kind, update.standing) = (self.kind, self.standing);
        update
    }
}
