//! When to connect, and how far an open stream can be relied on.

mod reopening;

use std::time::Duration;

use flag_repo::{Error, ErrorKind};

use self::reopening::Reopening;
use super::restarts::Restarts;
use super::{Action, Delivery, Ending, FOR_EVER, HEAD_START, Machine, Signal};
use crate::Backoff;

/// A connection is early if it brings no change and ends within this many first delays of the
/// backoff, or within the server's `retry:`.
const EARLY: u32 = 10;
/// This many early endings in a row are followed by a new connection at once.
const EARLY_ALLOWED: u32 = 2;

#[derive(Debug)]
pub(super) struct Streaming {
    link: Link,
    pub(super) last_event_id: Option<String>,
    /// There is no connection before this, by the server's wish or until a restart.
    pub(super) embargo: Duration,
    pub(super) retry: Duration,
    early: u32,
    /// For a source with no polls, whether the stream has failed since it was last in step.
    pub(super) in_outage: bool,
    pub(super) backoff: Backoff,
    /// For these, a connection works while it is open, since some have no flags until they change.
    restarts: Restarts,
}

#[derive(Debug)]
enum Link {
    /// It is to be opened at this time.
    Down(Duration),
    Opening,
    Open(Open),
    Over,
}

#[derive(Debug)]
struct Open {
    since: Duration,
    heard: Duration,
    /// Whether any flag has changed since it opened.
    productive: bool,
    reopening: Reopening,
    state: StreamState,
}

/// Whether the flags have all that an open stream has had. `docs/architecture.md` draws the states.
#[derive(Debug)]
pub(super) enum StreamState {
    /// It is to open with the flags, and has not yet.
    AwaitingFlags,
    /// It can have missed a change, which a fetch is to bring.
    AwaitingFetch,
    /// A patch did not fit, and is tried again after each fetch that falls short of it. A later
    /// connection can be to a restored upstream, so the patch goes with this one.
    Gap(Gap),
    /// It comes from a replica that lags, which has said so or has brought an older document.
    Behind,
    /// It is in step, unless the fetch that showed so got a cache's copy. Another is due then.
    Rechecking(Duration),
    InStep,
}

#[derive(Debug)]
pub(super) struct Gap {
    pub(super) patch: Delivery,
    pub(super) since: Duration,
}

impl Streaming {
    pub(super) fn new(backoff: Backoff, restarts: Restarts) -> Self {
        Self {
            link: Link::Down(Duration::ZERO),
            last_event_id: None,
            embargo: Duration::ZERO,
            retry: Duration::ZERO,
            early: 0,
            in_outage: false,
            backoff,
            restarts,
        }
    }

    fn open(&mut self) -> Option<&mut Open> {
        if let Link::Open(open) = &mut self.link { Some(open) } else { None }
    }

    pub(super) fn revive(&mut self) {
        self.link = Link::Down(Duration::ZERO);
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.link, Link::Open(_))
    }

    /// Whether nothing but the backoff holds a new connection back past that time.
    pub(super) fn may_connect_by(&self, time: Duration) -> bool {
        !matches!(self.link, Link::Over) && self.embargo <= time
    }

    fn state(&self) -> Option<&StreamState> {
        if let Link::Open(open) = &self.link { Some(&open.state) } else { None }
    }

    pub(super) fn set_state(&mut self, state: StreamState) {
        if let Some(open) = self.open() {
            open.state = state;
        }
        if self.is_in_step() {
            self.in_outage = false;
        }
    }

    pub(super) fn is_in_step(&self) -> bool {
        matches!(self.state(), Some(StreamState::InStep | StreamState::Rechecking(_)))
    }

    /// Whether it has missed a change, or can have, that a fetch is to bring.
    pub(super) fn awaits_fetch(&self) -> bool {
        matches!(self.state(), Some(StreamState::AwaitingFetch | StreamState::Gap(_)))
    }

    /// Whether it has brought something that does not go with our flags.
    pub(super) fn is_at_odds(&self) -> bool {
        matches!(self.state(), Some(StreamState::Behind | StreamState::Gap(_)))
    }

    pub(super) fn gap(&self) -> Option<&Gap> {
        if let Some(StreamState::Gap(gap)) = self.state() { Some(gap) } else { None }
    }

    pub(super) fn recheck_at(&self) -> Option<Duration> {
        if let Some(StreamState::Rechecking(at)) = self.state() { Some(*at) } else { None }
    }

    /// When the open stream last showed that it is alive.
    pub(super) fn heard(&self) -> Option<Duration> {
        if let Link::Open(open) = &self.link { Some(open.heard) } else { None }
    }

    /// A fetch has worked, and none was called for since it `started`.
    pub(super) fn fetch_succeeded(
        &mut self,
        started: Duration,
        brought_news: bool,
        recheck_at: Duration,
    ) {
        match self.state() {
            Some(StreamState::AwaitingFetch | StreamState::Rechecking(_)) if brought_news => {
                self.set_state(StreamState::InStep);
            }
            Some(StreamState::Gap(_)) => self.set_state(StreamState::InStep),
            Some(StreamState::AwaitingFetch) => self.set_state(StreamState::Rechecking(recheck_at)),
            Some(StreamState::Rechecking(at)) if started >= *at => {
                self.set_state(StreamState::InStep);
            }
            _ => {}
        }
    }

    pub(super) fn was_productive(&mut self) {
        if let Some(open) = self.open() {
            open.productive = true;
        }
    }

    fn has_worked(&self) -> bool {
        !matches!(self.state(), None | Some(StreamState::AwaitingFlags))
    }

    /// The connection ends `now`. Returns whether that is [early](EARLY).
    fn count_ending(&mut self, now: Duration) -> bool {
        let brief = self.backoff.first().saturating_mul(EARLY).max(self.retry);
        let is_early = self.open().is_some_and(|open| !open.productive && now - open.since < brief);
        self.early = if is_early { self.early.saturating_add(1) } else { 0 };
        if self.has_worked() && !is_early {
            self.backoff.reset();
        }
        is_early
    }

    fn keeps_ending(&self) -> bool {
        self.early > EARLY_ALLOWED
    }

    /// How long to wait for the next connection, when that is not to be at once.
    fn next_delay(&mut self) -> Duration {
        let delay = self.backoff.next_delay().min(FOR_EVER);
        if self.keeps_ending() { delay.max(self.retry) } else { delay }
    }
}

impl Machine {
    pub(super) fn idle_timeout(&self) -> Duration {
        self.profile.idle_timeout.unwrap_or(FOR_EVER).min(FOR_EVER)
    }

    /// Opens or closes the stream if it is time. Returns when to look again.
    pub(super) fn tend_stream(&mut self) -> Option<Duration> {
        self.tell_if_stream_has_recovered();
        let idle = self.idle_timeout();
        match self.streaming.link {
            Link::Down(at) => {
                let at = at.max(self.streaming.embargo);
                if self.now < at {
                    return Some(at);
                }
                self.streaming.link = Link::Opening;
                self.actions.push_back(Action::Connect(self.streaming.last_event_id.clone()));
                None
            }
            Link::Open(Open { heard, .. }) if self.now >= heard + idle => {
                let silent =
                    self.error(ErrorKind::Timeout, format_args!("no data within {idle:?}"));
                self.ended(Ending::Fault(silent));
                None
            }
            // It has not brought flags as new as ours, and another connection may.
            Link::Open(Open {
                state: StreamState::AwaitingFlags | StreamState::Behind,
                since,
                ..
            }) => {
                if self.now < since + idle {
                    return Some(since + idle);
                }
                if !self.streaming.has_worked() && self.profile.polls {
                    self.note_stream_fault_unless_told(self.no_flags_came());
                }
                self.reconnect_now();
                None
            }
            Link::Open(Open { heard, .. }) => Some(heard + idle),
            Link::Opening | Link::Over => None,
        }
    }

    fn disconnect(&mut self, next: Link) {
        self.rely_on_polls();
        self.streaming.restarts.note_not_working(self.now);
        if matches!(self.streaming.link, Link::Opening | Link::Open(_)) {
            self.actions.push_back(Action::Disconnect);
        }
        self.streaming.link = next;
    }

    pub(super) fn reconnect_now(&mut self) {
        self.streaming.last_event_id = None;
        if !matches!(self.streaming.link, Link::Over) {
            self.disconnect(Link::Down(self.now));
        }
    }

    pub(super) fn signal(&mut self, signal: Signal) {
        let now = self.now;
        if let Some(open) = self.streaming.open() {
            open.heard = now;
        }
        match signal {
            Signal::Opened => self.opened(),
            Signal::Notice(notice) => self.notice(notice.0),
            Signal::Ended(ending) => self.ended(ending),
        }
    }

    fn opened(&mut self) {
        let opens_with_flags = self.profile.opens_with_document;
        // With an id, an environment that has not changed sends nothing.
        let must_bring_flags = opens_with_flags && self.streaming.last_event_id.is_none();
        let state =
            if must_bring_flags { StreamState::AwaitingFlags } else { StreamState::AwaitingFetch };
        let open = Open {
            since: self.now,
            heard: self.now,
            productive: false,
            reopening: Reopening::NotWanted,
            state,
        };
        self.streaming.link = Link::Open(open);
        self.streaming.restarts.note_working(self.now);
        if opens_with_flags { self.fetch_within(HEAD_START) } else { self.demand_fetch() }
    }

    fn ended(&mut self, ending: Ending) {
        let polls = self.profile.polls;
        let was_early = self.streaming.count_ending(self.now);
        match ending {
            Ending::NoStream if !polls => self.finish(Ok(())),
            Ending::NoStream => self.stream_denied(None),
            Ending::Routine if self.streaming.has_worked() => self.ended_routinely(was_early),
            Ending::Routine => self.stream_failed(self.no_flags_came()),
            Ending::Fault(error) if error.is_permanent() && !polls => self.finish(Err(error)),
            Ending::Fault(error) if error.is_permanent() => self.stream_denied(Some(error)),
            Ending::Fault(error) => self.stream_failed(error),
        }
    }

    fn no_flags_came(&self) -> Error {
        self.error(ErrorKind::Server, "the stream delivered no flags")
    }

    /// The next connection has a head start on a fetch. After an early ending the usual polls do,
    /// or each cut would cost a second request.
    fn ended_routinely(&mut self, was_early: bool) {
        let needs_fetch = self.streaming.is_in_step() && !was_early || self.has_never_fetched();
        let delay = if self.streaming.keeps_ending() {
            self.streaming.next_delay()
        } else {
            Duration::ZERO
        };
        tracing::debug!(?delay, "the stream ended, and will be opened again");
        self.disconnect(Link::Down(self.now + delay));
        if needs_fetch && self.profile.polls {
            self.fetch_within(HEAD_START);
        }
    }

    /// The upstream has no stream, or has given a permanent `refusal`. The polls go on alone, unless
    /// the profile has the stream start again.
    fn stream_denied(&mut self, refusal: Option<Error>) {
        self.lose_stream(Link::Over);
        let cause = refusal.clone().unwrap_or_else(|| self.asked_to_stop());
        if let Some(wait) = self.streaming.restarts.wait_after(self.now, &cause) {
            self.tell_of_stream_restart(cause, wait);
            self.streaming.embargo = self.now + wait;
            self.streaming.revive();
        } else if let Some(refusal) = refusal {
            let asked_wait = refusal.retry_after().unwrap_or_default();
            self.streaming.embargo = self.now + asked_wait.min(FOR_EVER);
            self.note_stream_fault(refusal);
        } else {
            self.forget_stream_fault();
        }
    }

    fn stream_failed(&mut self, error: Error) {
        if let Some(wait) = error.retry_after() {
            self.streaming.embargo = self.now + wait.min(FOR_EVER);
        }
        let delay = self.streaming.next_delay();
        tracing::debug!(?delay, "the stream failed, and will be opened again");
        self.lose_stream(Link::Down(self.now + delay));
        if self.profile.polls {
            self.note_stream_fault_unless_told(error);
        } else {
            self.streaming.in_outage = true;
            self.stop_working(error);
        }
    }

    /// Any polls take over at once.
    fn lose_stream(&mut self, next: Link) {
        let needs_fetch = self.streaming.is_in_step() || self.has_never_fetched();
        self.disconnect(next);
        self.streaming.last_event_id = None;
        if needs_fetch && self.profile.polls {
            self.fetch_within(Duration::ZERO);
        }
    }

    fn has_never_fetched(&self) -> bool {
        self.fetching.answered.is_none() && self.fetching.flight.is_none()
    }

    pub(super) fn pause(&mut self, time: Duration) {
        self.hold_requests(time, self.wants_no_request(time));
        self.fetch_within(time + HEAD_START);
    }
}
