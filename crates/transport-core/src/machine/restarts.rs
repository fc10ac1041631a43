//! Starting again after an end that would have been for good, where the profile asks for that.

use std::time::Duration;

use flag_repo::{Error, ErrorKind};

use super::{Action, FOR_EVER, Machine};
use crate::Backoff;

/// The delays after which a source or a stream starts again. They start over once it has worked
/// for as long as the first of them. A source works from an answer of the upstream until a failure
/// that makes it stale, a pause or its end. A stream works while it is open.
#[derive(Debug)]
pub(super) struct Restarts {
    /// With `None`, an end is for good.
    delays: Option<Backoff>,
    working_since: Option<Duration>,
}

impl Restarts {
    pub(super) fn new(delays: Option<Backoff>) -> Self {
        Self { delays, working_since: None }
    }

    pub(super) fn note_working(&mut self, now: Duration) {
        self.working_since.get_or_insert(now);
    }

    pub(super) fn note_not_working(&mut self, now: Duration) {
        if let (Some(since), Some(delays)) = (self.working_since.take(), &mut self.delays)
            && now - since >= delays.first()
        {
            delays.reset();
        }
    }

    /// It has ended `now`, for this cause. Returns how long to wait, if it is to start again.
    pub(super) fn wait_after(&mut self, now: Duration, cause: &Error) -> Option<Duration> {
        self.note_not_working(now);
        let delay = self.delays.as_mut()?.next_delay();
        Some(delay.max(cause.retry_after().unwrap_or_default()).min(FOR_EVER))
    }
}

impl Machine {
    /// Doubts the flags after a failure or for a pause, which ends the time that the source has worked.
    pub(super) fn stop_working(&mut self, why: Error) {
        self.restarts.note_not_working(self.now);
        self.doubt(why);
    }

    /// The cause of an end that is no fault.
    pub(super) fn asked_to_stop(&self) -> Error {
        self.error(ErrorKind::Server, "the server has asked us to stop")
    }

    /// The source makes no request for `wait`, and then begins as it did at first. It still knows
    /// what the upstream has asked of it, and how long its answers have been older.
    pub(super) fn restart_after(&mut self, wait: Duration, cause: Error) {
        let why = cause.at(format_args!("the source has ended, and starts again in {wait:?}"));
        // The repository warns only of an outage's first fault, and each end is to be in the log.
        if self.trust.is_doubted() {
            self.actions.push_back(Action::LogWarning("a flag source has ended", why.clone()));
        }
        self.hold_requests(wait, why);
        self.fetching.tag.forget();
        self.fetching.backoff.reset();
        self.streaming.backoff.reset();
        self.fetching.due = self.first_fetch_delay().map(|delay| self.now + wait + delay);
        if !self.profile.polls {
            // Otherwise polls would stand in for the stream.
            self.streaming.in_outage = true;
        }
    }
}
