//! The one owner of a source's freshness. It has no IO and no clock: it is told what happened and
//! when, and answers with what to do.
//!
//! [`Trust`] says why the flags count as current, and
//! [`StreamState`](streaming::StreamState) whether an open stream can replace the polls.

mod fetching;
mod judging;
mod messages;
mod notices;
mod outages;
mod restarts;
mod streaming;
mod trust;
mod waiting;

use std::collections::VecDeque;
use std::time::Duration;

use flag_repo::{Error, ErrorKind, Report, Standing};

use self::fetching::{Fetching, Flight};
pub(crate) use self::messages::{Action, Delivery, Ending, Held, Input, Outcome, Signal};
use self::outages::Outages;
use self::restarts::Restarts;
use self::streaming::Streaming;
use self::trust::Trust;
use crate::{Fetched, Profile};

/// How late a timer or an answer may be before it counts against us.
const SLACK: Duration = Duration::from_secs(2);
/// How long a stream that brings the flags itself has before a fetch does.
const HEAD_START: Duration = Duration::from_secs(1);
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
    trust: Trust,
    /// When a whole document or a 304 last confirmed the flags.
    last_whole: Option<Duration>,
    /// Until then, a fetch follows each interval also beside a stream that is in step.
    polls_until: Duration,
    /// When the last answer stops vouching for the flags, if it named a time.
    lapses: Option<Duration>,
    fetching: Fetching,
    streaming: Streaming,
    outages: Outages,
    restarts: Restarts,
}

/// Where the update that is being applied came from.
#[derive(Debug)]
enum Applying {
    Fetched(Flight, Fetched),
    /// An older document that is taken as the truth, and the warning that says so.
    Adopted(Flight, Fetched, Error),
    Streamed(Delivery, Option<String>),
    /// A patch that has left a gap, again after a document that is older, and how it is older.
    Bridged(Flight, Fetched, Error),
    Webhook(u64),
}

impl Machine {
    pub(crate) fn new(profile: Profile) -> Self {
        let backoff = profile.backoff.clone();
        let restarts = Restarts::new(profile.restarts.clone());
        let stream_restarts = Restarts::new(profile.subscription_restarts.clone());
        Self {
            profile,
            now: Duration::ZERO,
            wake: None,
            actions: VecDeque::new(),
            applying: None,
            running: false,
            end: None,
            trust: Trust::Unconfirmed,
            last_whole: None,
            polls_until: Duration::ZERO,
            lapses: None,
            fetching: Fetching::new(backoff.clone()),
            streaming: Streaming::new(backoff, stream_restarts),
            outages: Outages::default(),
            restarts,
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
            Input::Fetched(answer, held) => self.fetched(*answer, held),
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
                self.forget_answers();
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
            self.forget_answers();
        }
        self.running = running;
        self.start_over();
        // A source that a subscription ended can be started again, but not one that a fetch did.
        if !self.fetching.ended {
            self.end = None;
            self.streaming.revive();
        }
        if !running {
            return;
        }
        // Something else can have changed the flags since the last run.
        self.forget_answers();
        if let Some(end) = self.end.clone() {
            self.actions.push_back(Action::End(end));
        } else if let Some(delay) = self.first_fetch_delay() {
            self.fetch_within(delay);
        }
    }

    /// How long after a start the first poll comes, if there are polls.
    fn first_fetch_delay(&self) -> Option<Duration> {
        let delay = if self.profile.opens_with_document { HEAD_START } else { Duration::ZERO };
        self.profile.polls.then_some(delay)
    }

    /// Gives up the fetch and the connection, and makes no request for `time`.
    fn hold_requests(&mut self, time: Duration, why: Error) {
        let until = self.now + time;
        self.start_over();
        self.streaming.embargo = self.streaming.embargo.max(until);
        if self.current_embargo().is_none_or(|(earlier, _)| *earlier <= until) {
            self.fetching.embargo = Some((until, why.clone()));
        }
        self.stop_working(why);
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
        if self.ready_until().is_some_and(|until| self.now >= until) {
            self.expire();
        }
        let reopening = if self.running { self.tend_reopening() } else { None };
        let stream = if self.running { self.tend_stream() } else { None };
        let fetch = if self.end.is_none() { self.tend_fetches() } else { None };
        self.wake = [reopening, stream, fetch, self.ready_until()].into_iter().flatten().min();
    }

    fn apply(&mut self, delivery: Delivery, source: Applying) {
        // The process can be frozen or forked as soon as the repository says that it is ready.
        if matches!(delivery.standing, Standing::Proof | Standing::Pushed) && !self.trust.is_ready()
        {
            self.report(Report::ValidFor(self.answer_lifetime()));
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
            self.fetching.tag.forget();
        }
        match source {
            Applying::Fetched(flight, answer) => self.judge(flight, answer, result),
            Applying::Adopted(flight, answer, warning) => {
                self.judge(flight, answer, result);
                self.report(Report::Degraded(warning));
            }
            Applying::Bridged(flight, answer, why) => self.bridged(flight, answer, &why, result),
            Applying::Streamed(delivery, id) => self.streamed(delivery, id, result),
            Applying::Webhook(caller) => self.webhook_was_applied(caller, result),
        }
    }

    /// An update was discarded, so those who waited for it wait for the next fetch.
    fn ask_again(&mut self, source: Applying) {
        match source {
            Applying::Fetched(flight, _)
            | Applying::Adopted(flight, ..)
            | Applying::Bridged(flight, ..) => self.fetching.waiting.extend(flight.callers),
            Applying::Webhook(caller) => self.fetching.waiting.push(caller),
            Applying::Streamed(..) => {}
        }
    }

    fn interval(&self) -> Duration {
        let interval = self.fetching.asked_interval.unwrap_or(self.profile.interval);
        interval.clamp(Duration::from_millis(10), FOR_EVER)
    }

    fn finish(&mut self, end: Result<(), Error>) {
        let cause = end.clone().err().unwrap_or_else(|| self.asked_to_stop());
        if let Some(wait) = self.restarts.wait_after(self.now, &cause) {
            return self.restart_after(wait, cause);
        }
        // The repository warns only of a failure, since a stop can also be the application's own.
        if end.is_ok() {
            let message = "a flag source has stopped, and gets no more changes";
            self.actions.push_back(Action::LogWarning(message, cause));
        }
        self.start_over();
        self.trust = Trust::Unconfirmed;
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
