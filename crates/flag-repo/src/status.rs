use std::fmt;
use std::time::SystemTime;

use crate::Error;

/// How fresh a repository's flags are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The state.
    pub state: State,
    /// When the source last delivered or confirmed the flags. None until there are flags.
    pub last_update: Option<SystemTime>,
    /// The latest error. It stays after a recovery; `state` says whether it still matters.
    pub last_error: Option<Error>,
    /// When the latest error happened.
    pub last_error_at: Option<SystemTime>,
    /// Whether updates have been caught and wait to be released.
    pub held: bool,
}

/// The states of a [`Status`]. In each of them, the last good flags are served if there are any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum State {
    /// There are no flags yet, and the transport is trying.
    #[default]
    NotReady,
    /// The flags are the source's latest, as far as we can know.
    Ready,
    /// The flags come from a cache, or the last attempt to update them failed.
    Stale,
    /// The transport has given up, as it does for a key that does not exist.
    Failed,
    /// The client was closed, or the server asked it to stop.
    Stopped,
}

impl State {
    /// The state's name in snake case.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::NotReady => "not_ready",
            Self::Ready => "ready",
            Self::Stale => "stale",
            Self::Failed => "failed",
            Self::Stopped => "stopped",
        }
    }

    /// Whether no more updates will come.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Failed | Self::Stopped)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// News from a transport that comes without flags.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Report {
    /// The source says that our flags are current.
    Confirmed,
    /// An attempt failed and another will follow. The flags are stale.
    Interrupted(Error),
    /// Something failed that has no bearing on how fresh the flags are.
    Degraded(Error),
    /// The transport gives up.
    Failed(Error),
    /// The transport has ended without a fault.
    Stopped,
}

impl Status {
    pub(crate) fn record(&mut self, report: Report) {
        let loaded = self.last_update.is_some();
        let (state, error) = match report {
            Report::Confirmed if loaded => return self.mark_fresh(),
            Report::Confirmed => return,
            Report::Interrupted(error) if self.state == State::Ready => (State::Stale, error),
            Report::Interrupted(error) | Report::Degraded(error) => (self.state, error),
            Report::Failed(error) => (State::Failed, error),
            Report::Stopped => return self.state = State::Stopped,
        };
        // An outage is one warning, however many attempts it takes.
        if state != self.state || self.last_error.as_ref() != Some(&error) {
            tracing::warn!(%state, %error, "a flag source has a fault");
        } else {
            tracing::debug!(%state, %error, "a flag source has the same fault again");
        }
        self.state = state;
        self.last_error = Some(error);
        self.last_error_at = Some(SystemTime::now());
    }

    pub(crate) fn mark_fresh(&mut self) {
        if self.state != State::Ready {
            tracing::info!("the flags are up to date");
        }
        self.state = State::Ready;
        self.last_update = Some(SystemTime::now());
    }

    /// Whether listeners should hear of this status. Times alone are no news.
    pub fn is_news_after(&self, old: &Self) -> bool {
        (self.state, &self.last_error, self.held) != (old.state, &old.last_error, old.held)
    }
}
