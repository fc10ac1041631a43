//! Where a connection opens with the document, a new one can do what a fetch could not.

use std::time::Duration;

use super::{Link, Open, StreamState, Streaming};
use crate::machine::trust::FEWEST_SAFETY_INTERVALS;
use crate::machine::{FOR_EVER, Machine};

/// A connection can always be silent for this long before its document is given up.
pub(super) const LEAST_PATIENCE: Duration = Duration::from_secs(2);
/// A fetch that is due but forbidden counts as one that fails this often.
const FORBIDDEN_FETCH_REPEATS: Duration = Duration::from_secs(5);

impl Open {
    fn awaits_document(&self) -> bool {
        matches!(self.state, StreamState::AwaitingFlags) && !self.has_had_document
    }

    /// Bytes can be part of the document, unless it has shown that it sends patches ahead of it.
    fn last_sign_of_document(&self) -> Duration {
        if self.has_had_patch { self.since } else { self.heard }
    }
}

impl Streaming {
    /// The time that a connection's document took sets the patience for the next connection.
    pub(in crate::machine) fn document_arrived(&mut self, now: Duration) {
        let Link::Open(open) = &mut self.link else { return };
        if open.awaits_document() {
            self.patience = LEAST_PATIENCE.max((now - open.since) * 2);
        }
        open.has_had_document = true;
    }

    pub(in crate::machine) fn patch_arrived(&mut self) {
        if let Some(open) = self.open() {
            open.has_had_patch = true;
        }
    }

    pub(in crate::machine) fn cancel_reopening(&mut self) {
        if let Some(open) = self.open() {
            open.reopen_at = None;
        }
    }
}

impl Machine {
    /// Replaces the connection if it is time. Returns when to look again.
    pub(in crate::machine) fn tend_reopening(&mut self) -> Option<Duration> {
        if self.could_lose_a_good_stream() {
            self.streaming.cancel_reopening();
            return None;
        }
        let next_check = self.plan_reopening_if_fetch_is_forbidden();
        match self.streaming.open()?.reopen_at {
            Some(at) if self.now >= at => {
                self.reconnect_now();
                None
            }
            Some(at) => Some(at),
            None => next_check,
        }
    }

    /// What has put off the fetches for long can refuse a new connection too, and for as long.
    fn could_lose_a_good_stream(&self) -> bool {
        self.streaming.is_in_step() && self.last_asked_wait() > self.interval()
    }

    /// Returns when to look again.
    fn plan_reopening_if_fetch_is_forbidden(&mut self) -> Option<Duration> {
        if !self.profile.opens_with_document || self.current_embargo().is_none() {
            return None;
        }
        let due = self.fetch_due()?;
        if self.now < due {
            return Some(due);
        }
        self.plan_reopening();
        Some(self.now + FORBIDDEN_FETCH_REPEATS)
    }

    /// A fetch cannot bring the document, so a new connection may have to. The old one stays open
    /// through the backoff's delay, since it can still bring changes.
    pub(in crate::machine) fn plan_reopening(&mut self) {
        let Link::Open(open) = &self.streaming.link else { return };
        if open.reopen_at.is_some() || !self.is_worth_reopening(open) {
            return;
        }
        let has_lasted = self.now - open.since >= self.age_that_clears_failures();
        if open.awaits_document() {
            // The upstream can be slow to begin, so the next connection gets longer.
            self.streaming.patience = (self.streaming.patience * 2).min(FOR_EVER);
        }
        if self.streaming.has_worked() && has_lasted {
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
        let waited = self.now - open.last_sign_of_document();
        let is_loading = open.awaits_document() && waited < self.streaming.patience;
        self.profile.opens_with_document && self.needs_document() && !is_loading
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

    /// A connection that has worked for this long shows that earlier failures are over.
    fn age_that_clears_failures(&self) -> Duration {
        self.streaming.early_period().min(self.document_lifetime())
    }
}
