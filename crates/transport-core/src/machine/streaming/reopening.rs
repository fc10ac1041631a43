//! Where a connection opens with the document, a new one can do what a fetch could not.

use std::time::Duration;

use super::{Link, Open, StreamState, Streaming};
use crate::machine::Machine;
use crate::machine::trust::SAFETY_INTERVALS;

/// A connection's document counts as on its way until it has been silent for this long.
const PATIENCE: Duration = Duration::from_secs(2);

/// Whether a new connection is to take the place of an open one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reopening {
    NotWanted,
    /// A fetch has failed, but the open connection can be enough for now.
    Wanted,
    /// Until then the open one stays, since it can still bring changes.
    At(Duration),
}

impl Streaming {
    pub(in crate::machine) fn cancel_reopening(&mut self) {
        if let Some(open) = self.open() {
            open.reopening = Reopening::NotWanted;
        }
    }
}

impl Machine {
    /// A fetch has not brought the document, so a new connection may have to.
    pub(in crate::machine) fn want_reopening(&mut self) {
        if self.profile.opens_with_document
            && let Some(open) = self.streaming.open()
            && open.reopening == Reopening::NotWanted
        {
            open.reopening = Reopening::Wanted;
        }
    }

    /// Replaces the connection if it is time. Returns when to look again.
    pub(in crate::machine) fn tend_reopening(&mut self) -> Option<Duration> {
        let Link::Open(open) = &self.streaming.link else { return None };
        match open.reopening {
            Reopening::NotWanted => None,
            Reopening::Wanted => match self.enough_until(open) {
                Some(until) if self.now < until => Some(until),
                _ => self.plan_reopening(),
            },
            Reopening::At(at) if self.now < at => Some(at),
            Reopening::At(_) => {
                self.reconnect_now();
                None
            }
        }
    }

    /// A connection is enough while its document can be on its way. One that replaces the polls is
    /// enough until a whole document is due at the latest. With `None`, it is not enough.
    fn enough_until(&self, open: &Open) -> Option<Duration> {
        if matches!(open.state, StreamState::AwaitingFlags) {
            Some(open.heard + PATIENCE)
        } else if self.trust.is_streamed() {
            Some(self.last_whole? + self.document_lifetime())
        } else {
            None
        }
    }

    /// Sets the time of the new connection by the backoff, and returns it.
    fn plan_reopening(&mut self) -> Option<Duration> {
        // A connection that has lasted this long shows that earlier failures are over.
        if self.now - self.streaming.open()?.since >= self.document_lifetime() {
            self.streaming.backoff.reset();
            self.streaming.early = 0;
        }
        self.streaming.last_event_id = None;
        let at = self.now + self.streaming.next_delay();
        self.streaming.open()?.reopening = Reopening::At(at);
        Some(at)
    }

    fn document_lifetime(&self) -> Duration {
        self.interval() * SAFETY_INTERVALS
    }
}
