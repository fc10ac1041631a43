//! When to fetch. One fetch is under way at a time.

use std::mem;
use std::time::Duration;

use flag_repo::Error;

use super::streaming::StreamState;
use super::trust::Trust;
use super::{Action, Machine};
use crate::Backoff;

/// While a fetch is under way the machine wakes this often, so that it can tell a freeze.
const WATCH: Duration = Duration::from_secs(5);
/// A retry that has been under way for longer than this is taken to hang as the last attempt did.
const YOUNG_RETRY: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Fetching {
    pub(super) flight: Option<Flight>,
    /// Callers who wait for the next fetch.
    pub(super) waiting: Vec<u64>,
    /// When a fetch is needed, in place of the regular one.
    pub(super) due: Option<Duration>,
    /// The upstream wants no fetch before this time, and how it said so.
    pub(super) embargo: Option<(Duration, Error)>,
    pub(super) answered: Option<Duration>,
    pub(super) tag: Tag,
    /// Set while fetches do not show that the flags are current.
    pub(super) setback: Option<Setback>,
    /// Whether an answer has ended the source.
    pub(super) ended: bool,
    /// Whether the next fetch takes the place of one that was given up for it.
    superseding: bool,
    reading: Reading,
    pub(super) asked_interval: Option<Duration>,
    pub(super) backoff: Backoff,
}

/// What an answer of "unchanged" would be about.
#[derive(Debug, PartialEq)]
pub(super) enum Tag {
    /// Nothing: there has been no document, or the last one was refused.
    NoDocument,
    /// Our flags, for which we have no tag.
    Unknown,
    /// The document with this tag, whose flags we still have.
    Known(String),
}

impl Tag {
    /// The flags are no longer those of the tag's document.
    pub(super) fn forget(&mut self) {
        if let Self::Known(_) = self {
            *self = Self::Unknown;
        }
    }

    pub(super) fn document_was_refused(&mut self) {
        if *self == Self::Unknown {
            *self = Self::NoDocument;
        }
    }
}

#[derive(Debug)]
pub(super) struct Setback {
    pub(super) retry_at: Duration,
    /// What the callers of the last fetch were told.
    pub(super) result: Result<(), Error>,
}

#[derive(Debug)]
pub(super) struct Flight {
    pub(super) callers: Vec<u64>,
    pub(super) started: Duration,
    /// Whether the machine wanted it, and not only a caller.
    pub(super) needed: bool,
    pub(super) weight: Weight,
    superseding: bool,
}

/// How much a fetch's document counts against our flags.
#[derive(Debug, PartialEq)]
pub(super) enum Weight {
    /// It is the upstream's latest word.
    Live,
    /// A push was accepted after the fetch began, and wins a tie.
    Overtaken,
    /// It is a copy that nobody vouches for, so it is never adopted if it is older.
    Copy,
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
            embargo: None,
            answered: None,
            tag: Tag::NoDocument,
            setback: None,
            ended: false,
            superseding: false,
            reading: Reading::NotAsked,
            asked_interval: None,
            backoff,
        }
    }

    pub(super) fn read(&mut self) {
        if self.reading == Reading::Awaited {
            self.reading = Reading::Seen;
        }
    }

    /// The flags are current.
    pub(super) fn settle(&mut self) {
        self.setback = None;
        self.backoff.reset();
    }
}

impl Machine {
    /// What earlier answers said no longer bears on the flags.
    pub(super) fn forget_answers(&mut self) {
        (self.fetching.tag, self.fetching.reading) = (Tag::NoDocument, Reading::Seen);
        self.trust.restart_wait();
    }

    /// When the next fetch is due, were nothing to happen.
    fn fetch_due(&self) -> Option<Duration> {
        if self.fetching.due.is_some() {
            return self.fetching.due;
        }
        if let Trust::Streamed { safety_fetch } = self.trust {
            return Some(self.streaming.recheck_at().unwrap_or(safety_fetch).min(safety_fetch));
        }
        // A source that only streams makes no polls in place of a stream that has failed.
        let polls = self.profile.polls || self.streaming.is_open() || !self.streaming.in_outage;
        let last = self.fetching.answered.max(self.last_whole)?;
        polls.then(|| last + self.interval())
    }

    /// If the upstream wants no fetch now: until when, and how it said so.
    pub(super) fn current_embargo(&self) -> Option<&(Duration, Error)> {
        self.fetching.embargo.as_ref().filter(|(until, _)| self.now < *until)
    }

    pub(super) fn fetch_within(&mut self, delay: Duration) {
        let latest = self.now + delay;
        self.fetching.due = Some(self.fetch_due().map_or(latest, |due| due.min(latest)));
    }

    /// Fetches at once. While fetches fail, a busy stream still gets no more of them than the
    /// backoff's first delay allows.
    pub(super) fn fetch_soon(&mut self) {
        let earliest = match (&self.fetching.setback, self.fetching.answered) {
            (Some(Setback { result: Err(_), .. }), Some(failed)) => {
                failed.saturating_add(self.fetching.backoff.first())
            }
            _ => self.now,
        };
        self.fetch_within(earliest.saturating_sub(self.now).min(self.interval()));
    }

    /// Something has changed that a fetch under way may have missed. That fetch is given up, but
    /// not its successor, or a busy stream would let none finish.
    pub(super) fn demand_fetch(&mut self) {
        self.rely_on_polls();
        if self.streaming.is_in_step() {
            self.streaming.set_state(StreamState::AwaitingFetch);
        }
        if self.fetching.flight.as_ref().is_some_and(|flight| !flight.superseding) {
            self.cancel_fetch();
            self.fetching.superseding = true;
        }
        self.fetch_soon();
    }

    pub(super) fn cancel_fetch(&mut self) {
        if let Some(flight) = self.fetching.flight.take() {
            self.fetching.waiting.extend(flight.callers);
            self.actions.push_back(Action::CancelFetch);
        }
    }

    /// While the upstream fails, one caller at a time waits for a retry, and the others do not.
    pub(super) fn refresh_if_due(&mut self, caller: u64) {
        let Fetching { flight, waiting, setback, .. } = &mut self.fetching;
        if let Some(setback) = setback {
            let may_wait = match flight {
                Some(flight) => {
                    flight.callers.is_empty() && self.now < flight.started + YOUNG_RETRY
                }
                None => waiting.is_empty() && self.now >= setback.retry_at,
            };
            if !may_wait {
                return self.actions.push_back(Action::Reply(caller, setback.result.clone()));
            }
        }
        match flight {
            Some(flight) => flight.callers.push(caller),
            None => waiting.push(caller),
        }
    }

    /// Starts a fetch if it is time. Returns when to look again.
    pub(super) fn tend_fetches(&mut self) -> Option<Duration> {
        if self.fetching.flight.is_some() {
            return Some(self.now + WATCH);
        }
        let mut due = self.fetch_due().filter(|_| self.running);
        if let Some((until, why)) = self.current_embargo().cloned() {
            let callers = mem::take(&mut self.fetching.waiting);
            self.reply(callers, &Err(why));
            due = due.map(|due| due.max(until));
        }
        let needed = due.is_some_and(|due| due <= self.now);
        if self.fetching.waiting.is_empty() {
            if !needed {
                return due;
            }
            if self.awaits_read() {
                return None;
            }
        }
        let fetching = &mut self.fetching;
        fetching.flight = Some(Flight {
            callers: mem::take(&mut fetching.waiting),
            started: self.now,
            needed: needed || fetching.due.is_some(),
            weight: Weight::Live,
            superseding: mem::take(&mut fetching.superseding),
        });
        (fetching.due, fetching.reading) = (None, Reading::NotAsked);
        let tag = if let Tag::Known(tag) = &fetching.tag { Some(tag.clone()) } else { None };
        self.actions.push_back(Action::Fetch(tag));
        Some(self.now + WATCH)
    }

    /// Whether a fetch that is due has to wait for a flag to be read.
    fn awaits_read(&mut self) -> bool {
        if !self.profile.passive
            || self.last_whole.is_none()
            || self.fetching.reading == Reading::Seen
        {
            return false;
        }
        if mem::replace(&mut self.fetching.reading, Reading::Awaited) == Reading::NotAsked {
            self.actions.push_back(Action::AwaitRead);
        }
        true
    }
}
