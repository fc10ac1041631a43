//! Why the flags count as current, or why they do not. `docs/architecture.md` draws the states.

use std::time::Duration;

use flag_repo::{Error, Report};

use super::waiting::Waits;
use super::{Machine, SLACK};

/// While a stream replaces the polls, a fetch follows at most this many intervals without a whole
/// document. Polls also go on for this many after an adoption.
pub(super) const SAFETY_INTERVALS: u32 = 10;
/// That fetch comes after at least this many, so that one push does not put a fleet in step.
const FEWEST_SAFETY_INTERVALS: u32 = 8;

#[derive(Debug)]
pub(super) enum Trust {
    /// Nothing has confirmed the flags yet, or not for too long.
    Unconfirmed,
    /// Something has failed since they were last confirmed.
    Failing,
    /// The upstream answers with older flags, and this counts how long it has.
    Waiting(Waits),
    /// A whole document or a 304 vouches for them until this time.
    Polled { until: Duration },
    /// A stream that is in step vouches for them. It can lose an event, so a fetch is still due.
    Streamed { safety_fetch: Duration },
}

impl Trust {
    pub(super) fn is_ready(&self) -> bool {
        matches!(self, Self::Polled { .. } | Self::Streamed { .. })
    }

    pub(super) fn is_streamed(&self) -> bool {
        matches!(self, Self::Streamed { .. })
    }

    /// Whether a fault has been reported since the flags were last confirmed.
    pub(super) fn is_doubted(&self) -> bool {
        matches!(self, Self::Failing | Self::Waiting(_))
    }

    pub(super) fn waits(&mut self) -> Option<&mut Waits> {
        if let Self::Waiting(waits) = self { Some(waits) } else { None }
    }

    pub(super) fn restart_wait(&mut self) {
        if let Some(waits) = self.waits() {
            waits.restart();
        }
    }
}

impl Machine {
    /// How long an answer vouches for the flags, unless it names a time.
    pub(super) fn answer_lifetime(&self) -> Duration {
        self.interval() * 2 + SLACK
    }

    /// When the flags stop being ready, if they are.
    pub(super) fn ready_until(&self) -> Option<Duration> {
        match self.trust {
            Trust::Polled { until } => Some(until),
            Trust::Streamed { .. } => {
                let silent = self.streaming.heard()? + self.idle_timeout();
                let overdue = self.last_whole? + self.interval() * (SAFETY_INTERVALS + 1);
                Some(silent.min(overdue) + SLACK)
            }
            Trust::Unconfirmed | Trust::Failing | Trust::Waiting(_) => None,
        }
    }

    /// A whole document or a 304 has shown that the flags are current.
    pub(super) fn confirm_whole(&mut self) {
        self.last_whole = Some(self.now);
        self.fetching.settle();
        self.streaming.cancel_reopening();
        self.restarts.note_working(self.now);
        if self.trust.is_doubted() {
            self.forget_stream_fault_if_it_retries_soon();
        }
        self.trust = if self.streaming.is_in_step() && self.lapses.is_none() {
            Trust::Streamed { safety_fetch: self.now + self.time_to_safety_fetch() }
        } else {
            Trust::Polled { until: self.lapses.unwrap_or(self.now + self.answer_lifetime()) }
        };
        self.report_confirmed();
    }

    fn time_to_safety_fetch(&self) -> Duration {
        if self.now < self.polls_until {
            return self.interval();
        }
        let spread = self.interval() * (SAFETY_INTERVALS - FEWEST_SAFETY_INTERVALS);
        self.interval() * FEWEST_SAFETY_INTERVALS + spread.mul_f64(fastrand::f64())
    }

    pub(super) fn report_confirmed(&mut self) {
        self.report(Report::Confirmed);
        self.report_validity();
    }

    pub(super) fn report_validity(&mut self) {
        if let Some(until) = self.ready_until() {
            self.report(Report::ValidFor(until.saturating_sub(self.now)));
        }
    }

    /// The stream vouches for the flags no longer. It did until now, so a fetch has time to take over.
    pub(super) fn rely_on_polls(&mut self) {
        if self.trust.is_streamed()
            && let Some(until) = self.ready_until()
        {
            self.trust = Trust::Polled { until: until.min(self.now + self.answer_lifetime()) };
            self.report_validity();
        }
    }

    /// Polls go on for a while also beside a stream, which could come from a replica that lags.
    pub(super) fn keep_polling(&mut self) {
        self.polls_until = self.now + self.interval() * SAFETY_INTERVALS;
    }

    /// A failure is no answer, so it leaves a wait as it is.
    pub(super) fn doubt(&mut self, why: Error) {
        if !matches!(self.trust, Trust::Waiting(_)) {
            self.trust = Trust::Failing;
        }
        self.report(Report::Interrupted(why));
    }

    pub(super) fn expire(&mut self) {
        if self.trust.is_ready() {
            match self.current_embargo() {
                // A fetch that is put off cannot fail, and so would never tell of the outage.
                Some((_, why)) => self.doubt(why.clone()),
                None => self.trust = Trust::Unconfirmed,
            }
        }
        self.report(Report::ValidFor(Duration::ZERO));
    }
}
