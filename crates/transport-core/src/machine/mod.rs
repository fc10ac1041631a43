//! The one owner of a source's freshness. It has no IO and no clock: it is told what happened and
//! when, and answers with what to do.
//!
//! The flags are *current* after a whole document or a 304, until something raises a doubt or the
//! evidence is overdue. A stream is *proven* once such evidence has come while it was open; from
//! then on it *covers* the flags, and its heartbeats confirm them.
mod fetching;
mod judging;
mod messages;
mod streaming;

use std::collections::VecDeque;
use std::time::Duration;

use flag_repo::{Error, ErrorKind, Report, Standing};

use self::fetching::{Fetching, Flight};
use self::messages::is_accepted;
pub(crate) use self::messages::{Action, Delivery, Ending, Held, Input, Outcome, Signal};
use self::streaming::Streaming;
use crate::{Fetched, Profile};

/// How late a timer or an answer may be before it counts against us.
const SLACK: Duration = Duration::from_secs(2);
/// How long a stream that brings the flags itself has before a fetch does.
const HEAD_START: Duration = Duration::from_secs(1);
/// While a stream covers the flags, a fetch follows this many intervals without a whole document.
const SAFETY_INTERVALS: u32 = 10;
/// Longer times count as this, so that sums cannot overflow.
const FOR_EVER: Duration = Duration::from_secs(1 << 32);

/// The state of one source. Times count from any fixed moment, and include time spent frozen.
#[derive(Debug)]
pub(crate) struct Machine {
    profile: Profile,
    now: Duration,
    wake: Option<Duration>,
    actions: VecDeque<Action>,
    applying: Option<Applying>,
    running: bool,
    end: Option<Result<(), Error>>,
    current: bool,
    /// When the flags were last confirmed in any way.
    confirmed: Duration,
    /// When a whole document or a 304 last did that.
    whole: Option<Duration>,
    /// When the last answer stops vouching for the flags, if it named a time.
    lapses: Option<Duration>,
    fetching: Fetching,
    streaming: Streaming,
}

/// Where the update that is being applied came from.
#[derive(Debug)]
enum Applying {
    Fetched(Flight, Fetched),
    /// An older document that is taken as the truth, and how it is older.
    Adopted(Flight, Fetched, Error),
    Streamed(Delivery, Option<String>),
    /// A patch that left a gap, again after a fetch.
    Bridged(Flight, Delivery),
    Webhook(u64),
}

impl Machine {
    pub(crate) fn new(profile: Profile) -> Self {
        let backoff = profile.backoff.clone();
        Self {
            profile,
            now: Duration::ZERO,
            wake: None,
            actions: VecDeque::new(),
            applying: None,
            running: false,
            end: None,
            current: false,
            confirmed: Duration::ZERO,
            whole: None,
            lapses: None,
            fetching: Fetching::new(backoff.clone()),
            streaming: Streaming::new(backoff),
        }
    }

    /// Takes in what happened at `now`. Then call [`next_action`](Self::next_action) until it has
    /// no more.
    pub(crate) fn handle(&mut self, now: Duration, input: Input) {
        // An update is as old as its arrival, however long it took to apply.
        let arrived = self.now;
        if !matches!(input, Input::Applied(_)) {
            self.now = now.max(self.now);
        }
        let frozen = self.wake.take().is_some_and(|wake| now > wake + SLACK) && self.running;
        if frozen {
            // Whatever the sockets hold is as old as the freeze.
            self.expire();
            self.start_over();
            self.fetch_within(Duration::ZERO);
        }
        match input {
            Input::Fetched(..) | Input::Stream(_) if frozen => {}
            Input::Start { running } => self.start(running),
            Input::Tick => {}
            Input::Fetched(answer, held) => self.fetched(answer, held),
            Input::Stream(signal) => self.signal(signal),
            Input::Applied(outcome) => {
                self.applied(outcome);
                self.now = now.max(arrived);
                self.report_validity();
            }
            Input::Refresh(caller) => self.fetching.waiting.push(caller),
            Input::RefreshIfDue(caller) => self.refresh_if_due(caller),
            Input::Push(caller, kind, bytes) => {
                let delivery = Delivery { from_webhook: true, ..Delivery::pushed(kind, bytes) };
                self.apply(delivery, Applying::Webhook(caller));
            }
            Input::Read => self.fetching.read(),
            Input::ContextChanged => {
                self.fetching.forget();
                self.start_over();
                self.fetch_within(Duration::ZERO);
            }
        }
    }

    /// The next thing to do.
    pub(crate) fn next_action(&mut self) -> Option<Action> {
        if self.actions.is_empty() && self.applying.is_none() {
            self.decide();
        }
        self.actions.pop_front()
    }

    /// When to send a [`Input::Tick`], if nothing else has happened by then.
    pub(crate) fn wake_at(&self) -> Option<Duration> {
        self.wake
    }

    fn start(&mut self, running: bool) {
        if let Some(source) = self.applying.take() {
            self.ask_again(source);
            self.fetching.forget();
        }
        self.running = running;
        // A source that a subscription ended can be started again, but not one that a fetch did.
        if !self.fetching.ended {
            self.end = None;
            self.streaming.revive();
        }
        self.start_over();
        if !running {
            return;
        }
        // Something else can have changed the flags since the last run.
        self.fetching.forget();
        match self.end.clone() {
            Some(end) => self.actions.push_back(Action::End(end)),
            None if !self.profile.polls => {}
            None if self.profile.opens_with_document => self.fetch_within(HEAD_START),
            None => self.fetch_within(Duration::ZERO),
        }
    }

    /// Gives up the fetch and the connection. Callers wait for the next fetch.
    fn start_over(&mut self) {
        self.cancel_fetch();
        self.reconnect_now();
    }

    fn decide(&mut self) {
        if let Some(end) = &self.end {
            let stopped = || Error::new(ErrorKind::Closed, "the server has asked us to stop");
            let error = end.clone().err().unwrap_or_else(stopped);
            let callers = std::mem::take(&mut self.fetching.waiting);
            return self.reply(callers, &Err(error));
        }
        if self.current && self.now >= self.deadline() {
            self.expire();
        }
        let stream = if self.running { self.tend_stream() } else { None };
        let fetch = if self.end.is_none() { self.tend_fetches() } else { None };
        let deadline = self.current.then(|| self.deadline());
        self.wake = [stream, fetch, deadline].into_iter().flatten().min();
    }

    fn apply(&mut self, delivery: Delivery, source: Applying) {
        // The process can be frozen or forked as soon as the repository says that it is ready.
        if delivery.standing == Standing::Proof && !self.current {
            self.report(Report::ValidFor(SLACK + self.interval() * 2));
        }
        self.applying = Some(source);
        self.actions.push_back(Action::Apply(delivery));
    }

    fn applied(&mut self, outcome: Option<Outcome>) {
        let Some(source) = self.applying.take() else { return };
        let Some(Outcome { result, changed }) = outcome else {
            return self.ask_again(source);
        };
        if changed {
            self.streaming.was_productive();
            self.fetching.tag = None;
        }
        match source {
            Applying::Fetched(flight, answer) => self.judge(flight, answer, result),
            Applying::Adopted(flight, answer, why) => {
                self.judge(flight, answer, result);
                self.report(Report::Degraded(why.at("adopted an older version")));
            }
            Applying::Bridged(flight, patch) => self.bridged(flight, patch, result),
            Applying::Streamed(delivery, id) => self.streamed(delivery, id, result),
            Applying::Webhook(caller) => {
                match &result {
                    Ok(applied) if is_accepted(applied) => {
                        self.pushed(applied, true);
                        // A webhook can be late, and nothing in it says so.
                        self.streaming.unprove();
                        self.confirm_whole();
                        self.fetch_within(self.interval());
                    }
                    Ok(_) => self.demand_fetch(),
                    Err(error) => {
                        self.doubt(error.clone());
                        self.demand_fetch();
                    }
                }
                self.reply(vec![caller], &result.map(drop));
            }
        }
    }

    /// An update was discarded, so those who waited for it wait for the next fetch.
    fn ask_again(&mut self, source: Applying) {
        match source {
            Applying::Fetched(flight, _)
            | Applying::Adopted(flight, ..)
            | Applying::Bridged(flight, _) => self.fetching.waiting.extend(flight.callers),
            Applying::Webhook(caller) => self.fetching.waiting.push(caller),
            Applying::Streamed(..) => {}
        }
    }

    fn interval(&self) -> Duration {
        let interval = self.fetching.asked_interval.unwrap_or(self.profile.interval);
        interval.clamp(Duration::from_millis(10), FOR_EVER)
    }

    fn covered(&self) -> bool {
        self.current && self.streaming.is_proven() && self.lapses.is_none()
    }

    /// When the evidence is overdue.
    fn deadline(&self) -> Duration {
        if let Some(lapses) = self.lapses {
            return lapses;
        }
        let interval = self.interval();
        let patience = if self.covered() { self.idle_timeout() } else { interval * 2 };
        let whole = self.whole.unwrap_or_default();
        SLACK + (self.confirmed + patience).min(whole + interval * (SAFETY_INTERVALS + 1))
    }

    fn confirm(&mut self) {
        (self.current, self.confirmed) = (true, self.now);
        self.report(Report::Confirmed);
        self.report_validity();
    }

    fn report_validity(&mut self) {
        if self.current {
            self.report(Report::ValidFor(self.deadline().saturating_sub(self.now)));
        }
    }

    fn confirm_whole(&mut self) {
        self.whole = Some(self.now);
        self.fetching.settle();
        self.confirm();
    }

    fn doubt(&mut self, why: Error) {
        self.current = false;
        self.report(Report::Interrupted(why));
    }

    fn expire(&mut self) {
        self.current = false;
        self.report(Report::ValidFor(Duration::ZERO));
    }

    fn finish(&mut self, end: Result<(), Error>) {
        self.start_over();
        self.current = false;
        self.report(end.clone().map_or_else(Report::Failed, |()| Report::Stopped));
        self.end = Some(end.clone());
        self.actions.push_back(Action::End(end));
    }

    fn report(&mut self, report: Report) {
        self.actions.push_back(Action::Report(report));
    }

    fn reply(&mut self, callers: Vec<u64>, result: &Result<(), Error>) {
        self.actions.extend(callers.into_iter().map(|it| Action::Reply(it, result.clone())));
    }

    fn error(&self, kind: ErrorKind, message: impl std::fmt::Display) -> Error {
        Error::new(kind, message).at(&self.profile.origin)
    }
}
