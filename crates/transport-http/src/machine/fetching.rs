//! When to fetch, and what an answer shows. One fetch is under way at a time.

use std::mem;
use std::time::Duration;

use flag_repo::{Applied, Error, Report, Rollback, Standing, UpdateKind};

use super::{Action, Answer, Applying, Machine, SAFETY_INTERVALS, is_accepted};
use crate::Backoff;

/// How long a key that has worked may be unknown, as it is to a gateway during a deploy.
const GONE_PATIENCE: Duration = Duration::from_secs(300);
/// While a fetch is under way the machine wakes this often, so that it can tell a freeze.
const WATCH: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct Fetching {
    flight: Option<Flight>,
    /// Callers who wait for the next fetch.
    pub(super) waiting: Vec<u64>,
    /// When a fetch is needed, in place of the regular one.
    due: Option<Duration>,
    /// The server wants no fetch before this.
    pub(super) embargo: Duration,
    answered: Option<Duration>,
    /// Whether the flags are still those of the last answer, so that its ETag speaks for them.
    in_step: bool,
    /// Whether the next fetch takes the place of one that was given up for it.
    superseding: bool,
    /// Since when the server has said that the key does not exist, and how.
    gone: Option<(Duration, Error)>,
    reading: Reading,
    pub(super) max_age: Option<Duration>,
    backoff: Backoff,
    rollback: Rollback,
}

#[derive(Debug)]
pub(super) struct Flight {
    pub(super) callers: Vec<u64>,
    started: Duration,
    /// Whether the machine wanted it, and not only a caller.
    needed: bool,
    /// Whether a push was accepted after it began.
    overtaken: bool,
    superseding: bool,
    /// The stream's epoch when it began.
    pub(super) epoch: u64,
}

#[derive(Debug, PartialEq)]
enum Reading {
    NotAsked,
    Awaited,
    Seen,
}

impl Fetching {
    pub(super) fn new(backoff: Backoff) -> Self {
        Self {
            flight: None,
            waiting: Vec::new(),
            due: None,
            embargo: Duration::ZERO,
            answered: None,
            in_step: false,
            superseding: false,
            gone: None,
            reading: Reading::NotAsked,
            max_age: None,
            backoff,
            rollback: Rollback::default(),
        }
    }

    pub(super) fn read(&mut self) {
        if self.reading == Reading::Awaited {
            self.reading = Reading::Seen;
        }
    }

    /// What earlier answers said no longer bears on the flags.
    pub(super) fn forget(&mut self) {
        (self.in_step, self.reading) = (false, Reading::Seen);
        self.rollback.reset();
    }

    /// The flags are current, which also shows that the key exists.
    pub(super) fn settle(&mut self) {
        self.gone = None;
        self.backoff.reset();
        self.rollback.reset();
    }

    pub(super) fn out_of_step(&mut self) {
        self.in_step = false;
    }

    pub(super) fn call_off(&mut self) {
        self.due = None;
    }

    pub(super) fn is_untried(&self) -> bool {
        self.answered.is_none()
    }
}

impl Machine {
    /// When the next fetch is due, were nothing to happen.
    fn fetch_due(&self) -> Option<Duration> {
        let regular = || match self.whole.filter(|_| self.covered()) {
            Some(whole) => Some(whole + self.interval() * SAFETY_INTERVALS),
            None if self.plan.polls || self.streaming.is_open() => {
                self.fetching.answered.max(self.whole).map(|last| last + self.interval())
            }
            None => None,
        };
        self.fetching.due.or_else(regular)
    }

    pub(super) fn fetch_within(&mut self, delay: Duration) {
        let latest = self.now + delay;
        self.fetching.due = Some(self.fetch_due().map_or(latest, |due| due.min(latest)));
    }

    /// Something has changed that a fetch under way may have missed. That fetch is given up, but
    /// not its successor, or a busy stream would let none finish.
    pub(super) fn demand_fetch(&mut self) {
        self.streaming.unprove();
        self.report_validity();
        if self.fetching.flight.as_ref().is_some_and(|flight| !flight.superseding) {
            self.cancel_fetch();
            self.fetching.superseding = true;
        }
        self.fetch_within(Duration::ZERO);
    }

    pub(super) fn cancel_fetch(&mut self) {
        if let Some(flight) = self.fetching.flight.take() {
            self.fetching.waiting.extend(flight.callers);
            self.actions.push_back(Action::CancelFetch);
        }
    }

    /// A push was accepted.
    pub(super) fn pushed(&mut self, applied: &Applied) {
        self.fetching.in_step &= *applied == Applied::Unchanged;
        self.fetching.rollback.reset();
        if let Some(flight) = &mut self.fetching.flight {
            flight.overtaken = true;
        }
    }

    /// Starts a fetch if it is time. Returns when to look again.
    pub(super) fn tend_fetches(&mut self) -> Option<Duration> {
        if self.fetching.flight.is_some() {
            return Some(self.now + WATCH);
        }
        if let Some(error) = self.paused() {
            let callers = mem::take(&mut self.fetching.waiting);
            self.reply(callers, &Err(error));
        }
        let due = self.fetch_due().filter(|_| self.running && self.fetching.gone.is_none());
        let due = due.map(|due| due.max(self.fetching.embargo));
        let needed = due.is_some_and(|due| due <= self.now);
        if self.fetching.waiting.is_empty() {
            if let Some((since, error)) = self.fetching.gone.clone().filter(|_| self.plan.polls) {
                if self.now < since + GONE_PATIENCE {
                    return Some(since + GONE_PATIENCE);
                }
                self.finish(Err(error));
            }
            if !needed {
                return due;
            }
            if self.plan.passive && self.whole.is_some() && self.fetching.reading != Reading::Seen {
                if mem::replace(&mut self.fetching.reading, Reading::Awaited) == Reading::NotAsked {
                    self.actions.push_back(Action::AwaitRead);
                }
                return None;
            }
        }
        let fetching = &mut self.fetching;
        fetching.flight = Some(Flight {
            callers: mem::take(&mut fetching.waiting),
            started: self.now,
            needed: needed || fetching.due.take().is_some(),
            overtaken: false,
            superseding: mem::take(&mut fetching.superseding),
            epoch: self.streaming.epoch,
        });
        (fetching.due, fetching.reading) = (None, Reading::NotAsked);
        self.actions.push_back(Action::Fetch { conditional: fetching.in_step });
        Some(self.now + WATCH)
    }

    pub(super) fn fetched(&mut self, mut answer: Answer) {
        let Some(flight) = self.fetching.flight.take() else { return };
        let fetching = &mut self.fetching;
        fetching.answered = Some(self.now);
        fetching.max_age = answer.max_age.or(fetching.max_age);
        fetching.embargo = fetching.embargo.max(self.now + answer.retry_after.unwrap_or_default());
        self.streaming.offered |= answer.offers_stream;
        let Some(document) = answer.document.clone() else {
            let failure = answer.failure.take();
            return self.conclude(flight, answer.last, failure.map_or(Ok(()), Err));
        };
        let standing = if flight.overtaken {
            Standing::Overtaken
        } else if answer.failure.is_some() || answer.last || self.streaming.has_gap() {
            Standing::Unproven
        } else {
            Standing::Proof
        };
        let source = Applying::Fetched(flight, answer);
        self.apply_fetched(UpdateKind::Document, document, standing, source);
    }

    /// The repository has had the fetched document.
    pub(super) fn judge(&mut self, flight: Flight, answer: Answer, result: Result<Applied, Error>) {
        self.fetching.in_step = result.as_ref().is_ok_and(is_accepted) && !flight.overtaken;
        if result != Ok(Applied::Unchanged) {
            self.streaming.last_event_id = None;
        }
        match (result, answer.document.clone()) {
            (Ok(Applied::Older(why)), Some(document)) if answer.failure.is_none() => {
                if self.fetching.rollback.confirms(self.now) {
                    let source = Applying::Adopted(flight, answer, why);
                    let kind = UpdateKind::Replacement;
                    return self.apply_fetched(kind, document, Standing::Proof, source);
                }
                self.doubt(why);
                self.retry(self.interval().min(Rollback::PACE));
                self.reply(flight.callers, &Ok(()));
            }
            // It lost to a push, which can have been one feature and so proved nothing.
            (Ok(Applied::Outdated), _) => {
                if self.whole.is_none_or(|whole| whole < flight.started) {
                    let delay = self.fetching.backoff.next_delay();
                    self.retry(delay);
                }
                self.reply(flight.callers, &Ok(()));
            }
            (Ok(_), _) => self.conclude(flight, answer.last, answer.failure.map_or(Ok(()), Err)),
            (Err(error), _) => self.conclude(flight, false, Err(error)),
        }
    }

    /// A demand that came during the fetch stands.
    fn retry(&mut self, delay: Duration) {
        self.fetching.due.get_or_insert(self.now + delay);
    }

    fn conclude(&mut self, flight: Flight, last: bool, result: Result<(), Error>) {
        match (&result, last) {
            (Ok(()), true) => self.finish(Ok(())),
            (Ok(()), false) => match self.streaming.take_gap(flight.epoch) {
                Some(patch) => return self.apply(patch, Applying::Bridged(flight)),
                None => self.fetch_succeeded(flight.epoch),
            },
            (Err(error), true) if !self.plan.streams || self.plan.polls && self.whole.is_none() => {
                self.finish(Err(error.clone()));
            }
            // A caller's own fetch, or one that a push has made needless, says nothing of the flags.
            (Err(_), _)
                if self.covered() && (!flight.needed || self.whole >= Some(flight.started)) => {}
            (Err(error), _) => {
                if last {
                    self.fetching.gone.get_or_insert((self.now, error.clone()));
                }
                if self.covered() {
                    self.report(Report::Degraded(error.clone()));
                } else {
                    self.doubt(error.clone());
                }
                let delay = self.fetching.backoff.next_delay();
                self.retry(delay);
                self.reopen_for_flags();
            }
        }
        self.reply(flight.callers, &result);
    }

    pub(super) fn fetch_succeeded(&mut self, epoch: u64) {
        self.prove_by_fetch(epoch);
        self.confirm_whole();
        self.tell_of_stream_fault();
    }
}
