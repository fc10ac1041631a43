//! What the operator is told when only the stream fails, or only the polls. The state does not
//! show that while the other keeps the flags fresh.

use std::time::Duration;

use flag_repo::{Error, Report};

use super::{Action, Machine};

#[derive(Debug, Default)]
pub(super) struct Outages {
    /// Why the stream is down, until a fetch has shown that the polls are not down too.
    untold_stream_fault: Option<Error>,
    /// Whether the operator has been told that the stream is down, and not yet that it works again.
    told_of_stream: bool,
    /// The same for the polls.
    told_of_polls: bool,
}

impl Machine {
    /// A stream's outage is told once, with the latest error by then.
    pub(super) fn note_stream_fault_unless_told(&mut self, error: Error) {
        if !self.outages.told_of_stream {
            self.note_stream_fault(error);
        }
    }

    /// A stream that is down while polls work is worth one warning. If they fail too, theirs is it.
    pub(super) fn note_stream_fault(&mut self, error: Error) {
        self.outages.untold_stream_fault = Some(error.at("the stream is down"));
        let polls_are_put_off = self.current_embargo().is_some();
        if polls_are_put_off && !self.trust.is_doubted() {
            self.tell_of_stream_fault();
        }
    }

    /// This is for the end of an outage of the whole source. The stream will probably be back too,
    /// so its old error is worth no warning if it may try again before the next poll.
    pub(super) fn forget_stream_fault_if_it_retries_soon(&mut self) {
        if self.streaming.may_connect_by(self.now + self.interval()) {
            self.forget_stream_fault();
        }
    }

    pub(super) fn forget_stream_fault(&mut self) {
        self.outages.untold_stream_fault = None;
    }

    /// This does not wait for a fetch, which can come later than the new start.
    pub(super) fn tell_of_stream_restart(&mut self, cause: Error, wait: Duration) {
        let error = cause.at(format_args!("the stream has ended, and starts again in {wait:?}"));
        self.forget_stream_fault();
        self.outages.told_of_stream = true;
        self.report(Report::Degraded(error));
    }

    pub(super) fn tell_if_stream_has_recovered(&mut self) {
        if !self.streaming.is_in_step() {
            return;
        }
        self.forget_stream_fault();
        if std::mem::take(&mut self.outages.told_of_stream) {
            self.actions.push_back(Action::LogRecovery("the stream works again"));
            self.report(Report::Recovered);
        }
    }

    /// A fetch has failed while the stream keeps the flags fresh.
    pub(super) fn tell_of_poll_fault(&mut self, error: Error) {
        self.outages.told_of_polls = true;
        self.report(Report::Degraded(error.at("a poll has failed beside the stream")));
    }

    /// A fetch has worked. That ends an outage of the polls, and shows that one of the stream is
    /// the stream's alone.
    pub(super) fn tell_after_good_fetch(&mut self) {
        if std::mem::take(&mut self.outages.told_of_polls) {
            self.actions.push_back(Action::LogRecovery("the polls work again"));
            self.report(Report::Recovered);
        }
        self.tell_if_stream_has_recovered();
        self.tell_of_stream_fault();
    }

    fn tell_of_stream_fault(&mut self) {
        if let Some(error) = self.outages.untold_stream_fault.take() {
            self.outages.told_of_stream = true;
            self.report(Report::Degraded(error));
        }
    }
}
