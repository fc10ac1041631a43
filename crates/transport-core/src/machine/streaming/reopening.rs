//! Where a connection opens with the document, a new one can do what a fetch could not.

use std::time::Duration;

use super::{Link, Open, StreamState, Streaming};
use crate::machine::Machine;
use crate::machine::trust::FEWEST_SAFETY_INTERVALS;

/// A connection's document counts as on its way until it has been silent for this long.
const PATIENCE: Duration = Duration::from_secs(2);

impl Streaming {
    pub(in crate::machine) fn cancel_reopening(&mut self) {
        if let Some(open) = self.open() {
            open.reopen_at = None;
        }
    }
}

impl Machine {
    /// Replaces the connection if it is time. Returns when to look again.
    pub(in crate::machine) fn tend_reopening(&mut self) -> Option<Duration> {
        let at = self.streaming.open()?.reopen_at?;
        if self.now < at {
            return Some(at);
        }
        self.reconnect_now();
        None
    }

    /// A fetch has not brought the document, so a new connection may have to. The old one stays
    /// open through the backoff's delay, since it can still bring changes.
    pub(in crate::machine) fn plan_reopening(&mut self) {
        let Link::Open(open) = &self.streaming.link else { return };
        if open.reopen_at.is_some() || !self.is_worth_reopening(open) {
            return;
        }
        // A connection that has lasted this long shows that earlier failures are over.
        if self.now - open.since >= self.document_lifetime() {
            self.streaming.backoff.reset();
            self.streaming.early = 0;
        }
        self.streaming.last_event_id = None;
        let at = self.now + self.streaming.next_delay();
        if let Some(open) = self.streaming.open() {
            open.reopen_at = Some(at);
        }
    }

    fn is_worth_reopening(&self, open: &Open) -> bool {
        let is_loading =
            matches!(open.state, StreamState::AwaitingFlags) && self.now - open.heard < PATIENCE;
        self.profile.opens_with_document && !is_loading && self.needs_document()
    }

    /// A stream that replaces the polls does without a whole document for a time.
    fn needs_document(&self) -> bool {
        match self.last_whole {
            Some(whole) if self.trust.is_streamed() => self.now >= whole + self.document_lifetime(),
            _ => true,
        }
    }

    fn document_lifetime(&self) -> Duration {
        self.interval() * FEWEST_SAFETY_INTERVALS
    }
}
