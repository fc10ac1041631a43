use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::{Error, ErrorKind};

/// How fresh a repository's flags are. It serializes for a health endpoint, with times in epoch
/// milliseconds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The source's name. A client gives each of its sources one.
    pub name: String,
    /// The state.
    pub state: State,
    /// Where the flags came from.
    pub provenance: Provenance,
    /// Why the flags cannot be kept current, or else cannot be published, for as long as that lasts.
    pub fault: Option<Error>,
    /// When the source last delivered or confirmed the flags. None until it has.
    pub last_update: Option<SystemTime>,
    /// When a relay got the flags, if one brought them. See [`Update::changed_at`](crate::Update::changed_at).
    pub changed_at: Option<SystemTime>,
    /// The latest error. It stays after a recovery; `state` says whether it still matters.
    pub last_error: Option<Error>,
    /// When the latest error happened.
    pub last_error_at: Option<SystemTime>,
    /// Whether updates have been caught and wait to be released.
    pub held: bool,
    /// How many updates have changed the flags.
    pub updates: u64,
    /// How many documents have replaced live flags whatever their versions, as an older one does
    /// when it is adopted. One that is held back counts once it is released.
    pub replacements: u64,
    /// How many errors there have been.
    pub errors: u64,
    /// What the client has dropped. It is in the client's own status, and in its first source's.
    pub dropped: crate::Dropped,
    /// When the evidence for `Ready` is overdue.
    expires: Option<SystemTime>,
    publishing_fault: Option<Error>,
    /// Whether the log has told of trouble with the flags, and not yet of its end.
    is_in_outage: bool,
    /// Whether something has recovered since the latest error, which is then news if it comes again.
    has_recovered: bool,
}

/// Where the flags in a repository came from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Provenance {
    /// There are no flags.
    #[default]
    None,
    /// They were bundled with the application.
    Fallback,
    /// They were kept from an earlier run.
    Cache,
    /// The source delivered them.
    Live,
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
    /// The flags come from a cache or a fallback, the last attempt to update them failed, or their
    /// confirmation is overdue.
    Stale,
    /// The transport has given up, as it does for a key that does not exist.
    Failed,
    /// The client was closed, its transport has ended, or the server asked it to stop.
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
    /// The flags become stale unless they are confirmed within this time by the wall clock, even
    /// if the process is frozen meanwhile. Say it with each delivery and confirmation.
    ValidFor(Duration),
    /// An attempt failed and another will follow. The flags are stale.
    Interrupted(Error),
    /// Something failed that has no bearing on how fresh the flags are.
    Degraded(Error),
    /// What was reported as degraded works again, so the same error is worth another warning.
    Recovered,
    /// The transport gives up.
    Failed(Error),
    /// The transport has ended without a fault.
    Stopped,
    /// Why the flags cannot be passed on to others, or `None` once they can. It is the status's
    /// fault for as long as that lasts, and leaves the state as it is.
    Publishing(Option<Error>),
}

impl Status {
    /// Whether there are flags to serve.
    pub fn has_flags(&self) -> bool {
        self.provenance != Provenance::None || self.last_update.is_some()
    }

    /// How long ago the source last delivered or confirmed the flags, by the wall clock.
    pub fn age(&self) -> Option<Duration> {
        self.last_update.map(|time| time.elapsed().unwrap_or_default())
    }

    /// The [`fault`](Self::fault), unless it is only that the flags cannot be published.
    pub fn source_fault(&self) -> Option<&Error> {
        self.fault.as_ref().filter(|_| self.fault != self.publishing_fault)
    }

    /// Whether listeners should hear of this status. Times alone are no news.
    pub fn is_news_after(&self, old: &Self) -> bool {
        (self.state, self.provenance, self.held) != (old.state, old.provenance, old.held)
            || (&self.last_error, &self.fault) != (&old.last_error, &old.fault)
    }

    pub(crate) fn record(&mut self, report: Report) {
        let (error, is_news) = match report {
            Report::Confirmed if self.last_update.is_some() => return self.mark_fresh(),
            Report::Confirmed => return,
            Report::ValidFor(time) => return self.expires = SystemTime::now().checked_add(time),
            Report::Stopped => return (self.state, self.expires) = (State::Stopped, None),
            Report::Recovered => return self.has_recovered = true,
            Report::Publishing(fault) => {
                self.fault = self.source_fault().or(fault.as_ref()).cloned();
                let was_sound =
                    std::mem::replace(&mut self.publishing_fault, fault.clone()).is_none();
                let Some(error) = fault else {
                    if !was_sound {
                        tracing::info!(source = self.name, "the flags are published again");
                    }
                    return;
                };
                (error, was_sound)
            }
            Report::Degraded(error) => {
                let is_news = self.has_recovered || self.last_error.as_ref() != Some(&error);
                (error, is_news)
            }
            Report::Interrupted(error) => {
                if self.has_flags() && !self.state.is_final() {
                    self.state = State::Stale;
                }
                // An outage is one warning, however many attempts and errors it takes.
                let is_news = self.source_fault().is_none();
                (self.fault, self.is_in_outage) = (Some(error.clone()), true);
                (error, is_news)
            }
            Report::Failed(error) => {
                let is_news = self.state != State::Failed;
                (self.state, self.fault) = (State::Failed, Some(error.clone()));
                self.is_in_outage = true;
                (error, is_news)
            }
        };
        self.errors += 1;
        self.has_recovered = false;
        let (source, state) = (&self.name, self.state);
        if is_news {
            tracing::warn!(source, %state, %error, "a flag source has a fault");
        } else {
            tracing::debug!(source, %state, %error, "a flag source still has a fault");
        }
        (self.last_error, self.last_error_at) = (Some(error), Some(SystemTime::now()));
    }

    pub(crate) fn mark_fresh(&mut self) {
        if std::mem::take(&mut self.is_in_outage) {
            tracing::info!(source = self.name, "the flags are up to date again");
        } else if self.state != State::Ready {
            tracing::info!(source = self.name, first_load = true, "the flags are up to date");
        }
        (self.state, self.provenance) = (State::Ready, Provenance::Live);
        (self.last_update, self.fault) = (Some(SystemTime::now()), self.publishing_fault.clone());
        self.expires.take_if(|expires| Some(*expires) <= self.last_update);
    }

    pub(crate) fn expires(&self) -> Option<SystemTime> {
        self.expires
    }

    /// It is judged whenever the status is read, since nothing else runs in a frozen process.
    pub(crate) fn expire(&mut self) {
        let now = SystemTime::now();
        if self.expires.take_if(|expires| *expires <= now).is_some() && self.state == State::Ready {
            let error = Error::new(ErrorKind::Timeout, "the flags' confirmation is overdue");
            tracing::info!(source = self.name, "{error}");
            self.is_in_outage = true;
            (self.state, self.last_error, self.last_error_at) =
                (State::Stale, Some(error), Some(now));
        }
    }
}

impl Serialize for Status {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let millis = |time: Option<SystemTime>| {
            u64::try_from(time?.duration_since(UNIX_EPOCH).ok()?.as_millis()).ok()
        };
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("name", &self.name)?;
        map.serialize_entry("state", self.state.as_str())?;
        map.serialize_entry("provenance", &self.provenance)?;
        map.serialize_entry("lastUpdate", &millis(self.last_update))?;
        map.serialize_entry("fault", &self.fault.as_ref().map(Error::to_string))?;
        map.serialize_entry("lastError", &self.last_error.as_ref().map(Error::to_string))?;
        map.serialize_entry("lastErrorAt", &millis(self.last_error_at))?;
        map.serialize_entry("held", &self.held)?;
        map.serialize_entry("dropped", &self.dropped)?;
        map.end()
    }
}
