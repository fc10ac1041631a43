//! When to connect, and what the stream's news shows.

use std::time::Duration;

use flag_repo::{Applied, Error, ErrorKind, Report};

use super::fetching::Flight;
use super::messages::{is_accepted, is_whole};
use super::{
    Action, Applying, Delivery, Ending, FOR_EVER, HEAD_START, Machine, SAFETY_INTERVALS, Signal,
};
use crate::Backoff;
use crate::notice::News;

/// A connection is early if it brings no change and ends within this many first delays of the
/// backoff.
const EARLY: u32 = 4;
/// This many early endings in a row are followed by a new connection at once.
const EARLY_ALLOWED: u32 = 2;
/// The longest that a server's `retry:` puts us off.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub(super) struct Streaming {
    link: Link,
    /// Changes whenever a fetch that began earlier could miss what the stream has missed.
    pub(super) epoch: u64,

    pub(super) last_event_id: Option<String>,
    /// The server wants no connection before this.
    embargo: Duration,
    retry: Duration,
    early: u32,
    /// The first fault of the stream's outage, until the operator has been told.
    untold: Option<Error>,
    in_outage: bool,
    backoff: Backoff,
}

#[derive(Debug)]
enum Link {
    /// It is to be opened at this time.
    Down(Duration),
    Opening,
    Open(Open),
    Over,
}

/// A patch that no fetch leads up to for about a minute is of a history that the upstream has left.
const MOST_FAILED_BRIDGES: u32 = 20;

#[derive(Debug)]
struct Open {
    since: Duration,
    heard: Duration,
    proven: bool,
    /// Whether it has worked as the vendor's streams do, so that a fetch can prove it.
    sound: bool,
    productive: bool,
    /// The last patch that did not fit.
    gap: Option<Delivery>,
    /// The fetches since it came after which it still did not fit.
    failed_bridges: u32,
}

impl Streaming {
    pub(super) fn new(backoff: Backoff) -> Self {
        Self {
            link: Link::Down(Duration::ZERO),
            epoch: 0,

            last_event_id: None,
            embargo: Duration::ZERO,
            retry: Duration::ZERO,
            early: 0,
            untold: None,
            in_outage: false,
            backoff,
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

    pub(super) fn is_proven(&self) -> bool {
        matches!(self.link, Link::Open(Open { proven: true, .. }))
    }

    pub(super) fn has_gap(&self) -> bool {
        matches!(self.link, Link::Open(Open { gap: Some(_), .. }))
    }

    /// The patch to try again, after a fetch that began once it had come.
    pub(super) fn take_gap(&mut self, epoch: u64) -> Option<Delivery> {
        (epoch == self.epoch).then(|| self.open()?.gap.take())?
    }

    fn keep_gap(&mut self, patch: Delivery) {
        if let Some(open) = self.open() {
            (open.gap, open.failed_bridges) = (Some(patch), 0);
        }
    }

    /// Keeps the patch for another fetch, unless it has had enough of them.
    fn keep_gap_again(&mut self, patch: Delivery) -> bool {
        let Some(open) = self.open() else { return true };
        open.failed_bridges += 1;
        open.gap = (open.failed_bridges < MOST_FAILED_BRIDGES).then_some(patch);
        open.gap.is_some()
    }

    pub(super) fn unprove(&mut self) {
        self.epoch += 1;
        if let Some(open) = self.open() {
            open.proven = false;
        }
    }

    fn prove(&mut self) {
        if let Some(open) = self.open() {
            (open.proven, open.sound, open.gap) = (true, true, None);
            (self.untold, self.in_outage) = (None, false);
        }
    }

    pub(super) fn was_productive(&mut self) {
        if let Some(open) = self.open() {
            open.productive = true;
        }
    }
}

impl Machine {
    pub(super) fn idle_timeout(&self) -> Duration {
        self.profile.idle_timeout.unwrap_or(FOR_EVER).min(FOR_EVER)
    }

    /// Opens or closes the stream if it is time. Returns when to look again.
    pub(super) fn tend_stream(&mut self) -> Option<Duration> {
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
            // It has never brought the flags that it should have opened with.
            Link::Open(Open { sound: false, since, .. }) if self.now >= since + idle => {
                self.reconnect_now();
                None
            }
            Link::Open(Open { sound, since, heard, .. }) => {
                Some(idle + if sound { heard } else { since })
            }
            Link::Opening | Link::Over => None,
        }
    }

    fn disconnect(&mut self, next: Link) {
        if matches!(self.streaming.link, Link::Opening | Link::Open(_)) {
            self.actions.push_back(Action::Disconnect);
        }
        self.streaming.link = next;
        self.streaming.epoch += 1;
        self.report_validity();
    }

    pub(super) fn reconnect_now(&mut self) {
        self.streaming.last_event_id = None;
        if !matches!(self.streaming.link, Link::Over) {
            self.disconnect(Link::Down(self.now));
        }
    }

    /// Where a connection opens with the flags, a new one can do what a fetch could not. One that
    /// covers the flags is left alone until a whole document is due.
    pub(super) fn reopen_for_flags(&mut self) {
        let is_due = |whole| self.now >= whole + self.interval() * SAFETY_INTERVALS;
        let needs_flags = !self.covered() || self.whole.is_none_or(is_due);
        if self.profile.opens_with_document && self.streaming.is_open() && needs_flags {
            self.streaming.last_event_id = None;
            let delay = self.streaming.backoff.next_delay();
            self.disconnect(Link::Down(self.now + delay));
        }
    }

    pub(super) fn prove_by_fetch(&mut self, epoch: u64) {
        if epoch == self.streaming.epoch && self.streaming.open().is_some_and(|open| open.sound) {
            self.streaming.prove();
        }
    }

    /// A stream that is down while polls work is worth one warning. If they fail too, theirs is it.
    pub(super) fn tell_of_stream_fault(&mut self) {
        if let Some(error) = self.streaming.untold.take() {
            self.report(Report::Degraded(error));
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

    fn notice(&mut self, news: News) {
        match news {
            News::Heartbeat if self.covered() => self.confirm(),
            News::Heartbeat => {}
            News::Retry(delay) => self.streaming.retry = delay.min(LONGEST_RETRY),
            News::Changed => self.demand_fetch(),
            News::Update { kind, bytes, id } => {
                let delivery = Delivery::pushed(kind, bytes);
                self.streaming.last_event_id = None;
                self.apply(delivery.clone(), Applying::Streamed(delivery, id));
            }
            News::Pause(time) => self.pause(time.min(FOR_EVER)),
            News::Stop => self.finish(Ok(())),
        }
    }

    fn opened(&mut self) {
        let opens_with_flags = self.profile.opens_with_document;
        // With an id, an environment that has not changed sends nothing.
        let sound = !opens_with_flags || self.streaming.last_event_id.is_some();
        let (since, heard) = (self.now, self.now);
        let open = Open {
            since,
            heard,
            proven: false,
            sound,
            productive: false,
            gap: None,
            failed_bridges: 0,
        };
        self.streaming.link = Link::Open(open);
        self.streaming.epoch += 1;
        if opens_with_flags { self.fetch_within(HEAD_START) } else { self.demand_fetch() }
    }

    /// The repository has had an update from the stream.
    pub(super) fn streamed(
        &mut self,
        delivery: Delivery,
        id: Option<String>,
        result: Result<Applied, Error>,
    ) {
        match result {
            Ok(applied) if is_accepted(&applied) => {
                self.pushed(&applied, is_whole(delivery.kind));
                if is_whole(delivery.kind) {
                    self.streaming.prove();
                    self.streaming.last_event_id = id;
                    self.fetching.due = None;
                    self.confirm_whole();
                } else if self.covered() {
                    self.confirm();
                }
            }
            Ok(Applied::Gap) => {
                self.streaming.keep_gap(delivery);
                self.doubt(self.skipped_a_version());
                self.demand_fetch();
            }
            // A late event and a version that went back look alike, and only a fetch can tell. The
            // event is no fault of the stream's, so that goes on whatever becomes of the fetch.
            Ok(Applied::Outdated) => self.fetch_soon(),
            Ok(_) => {
                // An older document is still how this upstream's streams open.
                if let Some(open) = self.streaming.open() {
                    open.sound = true;
                }
                self.fetching.tag = None;
                self.demand_fetch();
            }
            Err(error) => {
                self.doubt(error);
                self.demand_fetch();
            }
        }
    }

    /// The repository has had a patch again, after the fetch that was to close its gap.
    pub(super) fn bridged(
        &mut self,
        flight: Flight,
        patch: Delivery,
        result: Result<Applied, Error>,
    ) {
        match result {
            Ok(Applied::Gap) | Err(_) => {
                self.doubt(result.err().unwrap_or_else(|| self.skipped_a_version()));
                if self.profile.opens_with_document {
                    self.reopen_for_flags();
                } else if self.streaming.keep_gap_again(patch) {
                    // The fetch came from a replica that lags, so the patch waits for another.
                    self.fetch_within(self.interval().min(flag_repo::Rollback::PACE));
                } else {
                    self.fetch_succeeded(flight.epoch);
                    self.fetch_within(self.interval());
                }
            }
            Ok(applied) => {
                if is_accepted(&applied) {
                    self.pushed(&applied, false);
                }
                self.fetch_succeeded(flight.epoch);
            }
        }
        self.reply(flight.callers, &Ok(()));
    }

    fn skipped_a_version(&self) -> Error {
        self.error(ErrorKind::Server, "the stream skipped a version")
    }

    fn ended(&mut self, ending: Ending) {
        let (polls, now, was_proven) = (self.profile.polls, self.now, self.streaming.is_proven());
        let stream = &mut self.streaming;
        let brief = stream.backoff.first().saturating_mul(EARLY);
        let (sound, early) = match stream.open() {
            Some(open) => (open.sound, !open.productive && now - open.since < brief),
            None => (false, false),
        };
        stream.early = if early { stream.early.saturating_add(1) } else { 0 };
        if sound && !early {
            stream.backoff.reset();
        }
        let (fault, over) = match ending {
            Ending::NoStream if !polls => return self.finish(Ok(())),
            Ending::Fault(error) if error.is_permanent() && !polls => {
                return self.finish(Err(error));
            }
            Ending::NoStream => (None, true),
            Ending::Routine if sound => (None, false),
            Ending::Routine => {
                (Some(self.error(ErrorKind::Server, "the stream delivered no flags")), false)
            }
            Ending::Fault(error) => {
                if let Some(wait) = error.retry_after() {
                    stream.embargo = now + wait.min(FOR_EVER);
                }
                let is_permanent = error.is_permanent();
                (Some(error), is_permanent)
            }
        };
        let stream = &mut self.streaming;
        let delay = match (stream.early > EARLY_ALLOWED, &fault) {
            (true, _) => stream.backoff.next_delay().max(stream.retry),
            (false, Some(_)) => stream.backoff.next_delay(),
            (false, None) => Duration::ZERO,
        };
        tracing::debug!(
            ?delay,
            over,
            "the stream ended, and will be opened again unless it is over"
        );
        self.disconnect(if over { Link::Over } else { Link::Down(now + delay.min(FOR_EVER)) });
        let routine = fault.is_none() && !over;
        if !routine {
            self.streaming.last_event_id = None;
        }
        let never_fetched = self.fetching.answered.is_none() && self.fetching.flight.is_none();
        if polls && (was_proven && !(early && routine) || never_fetched) {
            self.fetch_within(if routine { HEAD_START } else { Duration::ZERO });
        }
        match fault {
            Some(error) if !polls => self.doubt(error),
            Some(error) if !self.streaming.in_outage => {
                (self.streaming.untold, self.streaming.in_outage) = (Some(error), true);
            }
            _ => {}
        }
    }

    fn pause(&mut self, time: Duration) {
        let why = self.wants_no_request(time);
        let until = self.now + time;
        self.start_over();
        self.streaming.embargo = until;
        self.fetching.embargo = Some((until, why.clone()));
        self.doubt(why);
        self.fetch_within(time + HEAD_START);
    }
}
