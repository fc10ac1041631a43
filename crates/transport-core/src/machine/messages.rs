//! What the machine is told, and what it answers.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use flag_repo::{Applied, Error, OlderPart, Report, Repository, Standing, Update, UpdateKind};

use crate::{Fetched, Notice, Profile};

/// Something that happened.
#[derive(Debug)]
pub(crate) enum Input {
    /// A driver takes over, with no call under way. Unless it is `running`, the machine does only
    /// what callers ask for.
    Start { running: bool },
    /// Time has passed.
    Tick,
    /// The fetch has ended.
    Fetched(Box<Fetched>, Held),
    /// News from the subscription.
    Stream(Signal),
    /// The outcome of [`Action::Apply`], which comes before any other input. It is `None` if the
    /// update was for an earlier context.
    Applied(Option<Outcome>),
    /// The caller with this number wants a fetch that begins now or later.
    Refresh(u64),
    /// The caller with this number wants a fetch, unless the upstream is failing.
    RefreshIfDue(u64),
    /// The caller with this number has an update from a webhook.
    Push(u64, UpdateKind, Bytes),
    /// A flag was read after [`Action::AwaitRead`].
    Read,
    /// The upstream is to evaluate the flags for someone else.
    ContextChanged,
}

/// What is known of the flags that the repository holds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Held {
    /// How long ago they were last known to be current.
    pub(crate) age: Option<Duration>,
    pub(crate) from_cache: bool,
    pub(crate) has_flags: bool,
}

/// What the repository made of a [`Delivery`].
#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) result: Result<Applied, Error>,
    /// Whether any flag changed, as one can in an older document.
    pub(crate) changed: bool,
}

/// News from the subscription.
#[derive(Clone, Debug)]
pub(crate) enum Signal {
    Opened,
    Notice(Notice),
    Ended(Ending),
}

/// How a subscription ended.
#[derive(Clone, Debug)]
pub(crate) enum Ending {
    /// As connections do.
    Routine,
    Fault(Error),
    /// The upstream has no news to push.
    NoStream,
}

/// What to do next.
#[derive(Debug)]
pub(crate) enum Action {
    /// Start a fetch with this tag, in place of any that is under way.
    Fetch(Option<String>),
    CancelFetch,
    /// Have the next fetch go over a new connection, which can reach another replica.
    DropConnections,
    /// Subscribe, or with an id resume.
    Connect(Option<String>),
    Disconnect,
    /// Hand this to the repository, and answer with [`Input::Applied`].
    Apply(Delivery),
    Report(Report),
    /// Log a warning that the repository does not give. The driver knows the source's name for it.
    LogWarning(&'static str, Error),
    /// The same for the news that something works again.
    LogRecovery(&'static str),
    /// Answer the caller with this number.
    Reply(u64, Result<(), Error>),
    /// Send [`Input::Read`] when a flag is next read.
    AwaitRead,
    /// The source is over.
    End(Result<(), Error>),
}

/// An update for the repository.
#[derive(Clone, Debug)]
pub(crate) struct Delivery {
    pub(crate) kind: UpdateKind,
    pub(crate) bytes: Bytes,
    pub(crate) standing: Standing,
    /// For a copy that nobody confirms, how long ago it was current.
    pub(crate) unconfirmed_age: Option<Duration>,
    pub(crate) changed_at: Option<SystemTime>,
    pub(crate) from_webhook: bool,
    pub(crate) adopts: Vec<OlderPart>,
}

impl Delivery {
    pub(crate) fn new(kind: UpdateKind, bytes: Bytes, standing: Standing) -> Self {
        Self {
            kind,
            bytes,
            standing,
            unconfirmed_age: None,
            changed_at: None,
            from_webhook: false,
            adopts: Vec::new(),
        }
    }

    /// An update that came unasked. Only a whole document shows that the flags are current.
    pub(crate) fn pushed(kind: UpdateKind, bytes: Bytes) -> Self {
        Self::new(kind, bytes, if is_whole(kind) { Standing::Pushed } else { Standing::Unproven })
    }

    pub(crate) fn apply_to(&self, repository: &dyn Repository, profile: &Profile) -> Outcome {
        let origin = if self.from_webhook { "the webhook" } else { &profile.origin };
        let mut update = Update::document(&self.bytes).with_origin(origin);
        update.kind = match self.unconfirmed_age {
            Some(age) => {
                let current_at = SystemTime::now().checked_sub(age);
                UpdateKind::Unconfirmed(current_at.unwrap_or(std::time::UNIX_EPOCH))
            }
            None => self.kind,
        };
        update.standing = self.standing;
        update.adopts = &self.adopts;
        update.changed_at = self.changed_at;
        update.format = profile.description.format;
        let updates = repository.status().updates;
        let result = repository.apply(update);
        let changed =
            matches!(result, Ok(Applied::Changed(_))) || repository.status().updates != updates;
        Outcome { result, changed }
    }
}

pub(super) fn is_whole(kind: UpdateKind) -> bool {
    matches!(kind, UpdateKind::Document | UpdateKind::Replacement)
}

pub(super) fn is_accepted(applied: &Applied) -> bool {
    matches!(applied, Applied::Changed(_) | Applied::Unchanged | Applied::Held)
}
