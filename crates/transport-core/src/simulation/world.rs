//! One schedule: five minutes of faults, then calm.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use flag_core::{Context, Format};
use flag_repo::{
    Error, ErrorKind, MemoryRepository, Provenance, Report, Repository, State, Update, UpdateKind,
};

use super::vendor::Vendor;
use crate::machine::{Action, Ending, Held, Input, Machine, Signal};
use crate::{Fetched, Notice, Profile};

const INTERVAL: Duration = Duration::from_secs(10);
const STORM: Duration = Duration::from_secs(300);
/// The bounds that `docs/freshness.md` states.
const EVIDENCE: Duration = Duration::from_secs(11 * 10 + 2);
const RECOVERY: Duration = Duration::from_secs(10 * 10 + 90);
/// What is added to that for a version that goes back after replicas have disagreed.
const WARINESS: Duration = Duration::from_secs(600);

enum Due {
    Fault,
    Fetched(u64, Box<Fetched>, u64),
    Stream(u64, Signal),
    Heartbeat(u64),
}

pub(super) struct World {
    profile: Profile,
    /// Whether the upstream has a stream.
    streams: bool,
    seed: u64,
    random: Rng,
    now: Duration,
    agenda: BTreeMap<(Duration, u64), Due>,
    serial: u64,
    vendor: Vendor,
    /// Whether versions may go back for good. If not, replicas lag and the flags must not.
    resets: bool,
    /// How many answers in a row have come from a replica that lags.
    lagged: u32,
    /// Whether the machine has had an older answer, and then its own version.
    disagreed: bool,
    had_older: bool,
    machine: Machine,
    repository: MemoryRepository,
    fetch: Option<u64>,
    /// The connection, and when the last thing on it arrives.
    stream: Option<(u64, Duration)>,

    /// When a whole document or a 304 last came.
    evidence: Duration,
    /// The repository's own expiry goes by the wall clock, so the world keeps one too.
    expires: Duration,
    seen: Option<u64>,
    callers: Vec<u64>,
    log: Vec<String>,
}

impl World {
    pub(super) fn new(format: Format, seed: u64) -> Self {
        fastrand::seed(seed);
        let mut random = Rng::with_seed(seed);
        let modes = if format == Format::Sentry { 1 } else { 3 };
        let (polls, streams) = [(true, false), (true, true), (false, true)][random.usize(..modes)];
        // A user's own stream, unlike the vendors', has no heartbeats and opens with nothing.
        let is_vendors = !polls || random.bool();
        let profile = Profile {
            interval: INTERVAL,
            polls,
            idle_timeout: is_vendors.then_some(Duration::from_secs(90)),
            opens_with_document: streams && is_vendors && format != Format::GrowthBook,
            ..Profile::default()
        };
        Self {
            machine: Machine::new(profile.clone()),
            profile,
            streams,
            seed,
            resets: random.bool(),
            random,
            now: Duration::ZERO,
            agenda: BTreeMap::new(),
            serial: 0,
            vendor: Vendor::new(format),
            lagged: 0,
            disagreed: false,
            had_older: false,
            repository: MemoryRepository::new(),
            fetch: None,
            stream: None,

            evidence: Duration::ZERO,
            expires: Duration::ZERO,
            seen: None,
            callers: Vec::new(),
            log: Vec::new(),
        }
    }

    pub(super) fn run(mut self) {
        for _ in 0..self.random.u8(1..25) {
            let at = self.within(STORM);
            self.plan(at, Due::Fault);
        }
        self.tell(Input::Start { running: true });
        let mut end = STORM + RECOVERY;
        while self.now < end {
            let next = self.agenda.first_key_value().map_or(end, |((at, _), _)| *at).min(end);
            let wake = self.machine.wake_at().filter(|wake| *wake < next);
            self.now = self.now.max(wake.unwrap_or(next));
            self.check();
            match if wake.is_some() || next == end { None } else { self.agenda.pop_first() } {
                None => self.tell(Input::Tick),
                Some((_, Due::Fault)) => {
                    self.fault();
                    end = end.max(self.now + RECOVERY);
                }
                Some((_, due)) => self.arrive(due),
            }
            if self.now >= end && self.resets && std::mem::take(&mut self.disagreed) {
                end += WARINESS;
            }
        }
        self.ensure(self.seen == Some(self.vendor.flags.value), "the flags did not converge");
        self.ensure(self.is_ready(), "it is not ready after the faults");
        self.ensure(self.callers.is_empty(), "a caller got no answer");
    }

    fn is_ready(&self) -> bool {
        self.repository.status().state == State::Ready && self.now < self.expires
    }

    fn check(&mut self) {
        let seen = self.repository.snapshot().evaluate("a", &Context::default()).get();
        self.ensure(self.resets || seen >= self.seen, "the flags rolled back");
        self.ensure(
            !self.is_ready() || self.now <= self.evidence + EVIDENCE,
            "ready without evidence",
        );
        // The first live document replaces a cache, whatever the versions.
        self.seen = seen.filter(|_| self.repository.status().provenance == Provenance::Live);
    }

    fn ensure(&self, holds: bool, otherwise: &str) {
        let (format, profile) = (self.vendor.format, &self.profile);
        let told = || self.log.join("\n");
        assert!(holds, "{}\n{otherwise}: {format}, seed {}, {profile:?}", told(), self.seed);
    }

    fn within(&mut self, time: Duration) -> Duration {
        self.now + time.mul_f64(self.random.f64())
    }

    /// True one time in `n`, while the faults last.
    fn unlucky(&mut self, n: u8) -> bool {
        self.now < STORM && self.random.u8(..n) == 0
    }

    fn number(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn plan(&mut self, at: Duration, due: Due) {
        let number = self.number();
        self.agenda.insert((at, number), due);
    }

    fn send(&mut self, signal: Signal) {
        let Some((id, last)) = self.stream else { return };
        if !self.streams && !matches!(signal, Signal::Ended(Ending::NoStream)) {
            return;
        }
        let at = self.within(Duration::from_millis(200)).max(last);
        self.stream = Some((id, at));
        self.plan(at, Due::Stream(id, signal));
    }

    fn fault(&mut self) {
        let (format, fault) = (self.vendor.format, self.random.u8(..12));
        let past = self.random.choice(&self.vendor.past).cloned();
        self.log.push(format!("{:?} fault {fault}", self.now));
        match fault {
            0 => drop(self.vendor.change(0)),
            1 if self.resets => {
                let back = self.random.u64(2..5);
                let news = self.vendor.change(back);
                self.send(news);
            }
            2 => self.send(Signal::Ended(Ending::Routine)),
            3 => self.send(Signal::Ended(Ending::Fault(trouble()))),
            4 => past.into_iter().for_each(|old| self.send(old.whole())),
            5 if format == Format::GrowthBook => {
                let flags = past.filter(|_| self.random.bool()).unwrap_or(self.vendor.flags);
                let (caller, bytes) = (self.caller(), flags.document().into());
                self.evidence = self.now;
                self.tell(Input::Push(caller, UpdateKind::Document, bytes));
            }
            6 => self.restart(),
            7 => {
                self.now = self.within(Duration::from_secs(900));
                self.check();
            }
            8 | 9 => {
                let caller = self.caller();
                let if_due = self.random.bool();
                self.tell(if if_due {
                    Input::RefreshIfDue(caller)
                } else {
                    Input::Refresh(caller)
                });
            }
            _ => {
                let news = self.vendor.change(0);
                (0..self.random.u8(1..3)).for_each(|_| self.send(news.clone()));
            }
        }
        // GrowthBook's date can stay while the payload changes. Only the order of arrival tells
        // such payloads apart, so the push is sure to arrive and no replica has the first of them.
        let pushes = self.streams && self.stream.is_some_and(|(_, last)| last <= self.now);
        if fault == 9 && format == Format::GrowthBook && pushes && self.fetch.is_some() {
            let news = self.vendor.change(1);
            self.vendor.past.pop();
            self.evidence = self.now;
            self.tell(Input::Stream(news));
        }
    }

    fn caller(&mut self) -> u64 {
        let caller = self.number();
        self.callers.push(caller);
        caller
    }

    /// A new process, with the flags of the last one as its cache.
    fn restart(&mut self) {
        let cache = self.repository.snapshot().loaded().map(|flags| flags.to_document());
        self.repository = MemoryRepository::new();
        if let Some(cache) = cache {
            self.repository.apply(Update::cached(&cache, std::time::UNIX_EPOCH)).unwrap();
        }
        self.machine = Machine::new(self.profile.clone());
        (self.fetch, self.stream, self.callers) = Default::default();
        self.seen = None;
        self.tell(Input::Start { running: true });
    }

    fn arrive(&mut self, due: Due) {
        let is_open = |id| self.stream.is_some_and(|(open, _)| open == id);
        match due {
            Due::Fetched(id, answer, value) if self.fetch == Some(id) => {
                if answer.fault.is_none() {
                    self.evidence = self.now;
                    self.lagged =
                        if value == self.vendor.flags.value { 0 } else { self.lagged + 1 };
                }
                self.fetch = None;
                self.tell(Input::Fetched(*answer, Held::default()));
            }
            Due::Stream(id, signal) if is_open(id) => {
                if matches!(&signal, Signal::Notice(notice) if notice.is_document()) {
                    self.evidence = self.now;
                }
                self.tell(Input::Stream(signal));
            }
            Due::Heartbeat(id) if is_open(id) => {
                self.send(Signal::Notice(Notice::heartbeat()));
                self.plan(self.now + Duration::from_secs(30), Due::Heartbeat(id));
            }
            _ => {}
        }
    }

    fn tell(&mut self, input: Input) {
        self.log.push(format!("{:?} {:.150}", self.now, format!("{input:?}")));
        self.machine.handle(self.now, input);
        while let Some(action) = self.machine.next_action() {
            match action {
                Action::Fetch(tag) => self.answer(tag),
                Action::CancelFetch => self.fetch = None,
                Action::Connect(id) => self.connect(id),
                Action::Disconnect => self.stream = None,
                Action::Apply(delivery) => {
                    let outcome = delivery.apply_to(&self.repository, &self.profile);
                    self.log.push(format!("  {:?} {outcome:?}", delivery.standing));
                    self.had_older |= matches!(outcome.result, Ok(flag_repo::Applied::Older(_)));
                    self.machine.handle(self.now, Input::Applied(Some(outcome)));
                }
                Action::Report(Report::ValidFor(time)) => self.expires = self.now + time,
                Action::Report(report) => {
                    if matches!(report, Report::Confirmed) {
                        self.disagreed |= std::mem::take(&mut self.had_older);
                    }
                    self.repository.report(report);
                }
                Action::Reply(caller, _) => self.callers.retain(|it| *it != caller),
                Action::AwaitRead | Action::End(_) => self.ensure(false, "the source gave up"),
            }
        }
        self.check();
    }

    fn answer(&mut self, tag: Option<String>) {
        let (id, format) = (self.number(), self.vendor.format);
        // Two of three replicas lag, but never for twelve answers in a row. Sentry has no versions
        // to tell them by.
        let lags = format != Format::Sentry && self.lagged < 11 && self.now < STORM;
        let lags = lags && self.random.u8(..3) != 0;
        let old = self.random.choice(&self.vendor.past).filter(|_| lags);
        let flags = *old.unwrap_or(&self.vendor.flags);
        let answer = if self.unlucky(5) {
            Fetched::failure(trouble())
        } else if tag == Some(flags.tag()) {
            Fetched::unchanged()
        } else {
            Fetched::document(flags.document()).with_tag(flags.tag())
        };
        let delay = Duration::from_millis(if self.unlucky(3) { 15_000 } else { 200 });
        let at = self.within(delay);
        self.fetch = Some(id);
        self.plan(at, Due::Fetched(id, answer.into(), flags.value));
    }

    fn connect(&mut self, last_event_id: Option<String>) {
        let (id, flags) = (self.number(), self.vendor.flags);
        self.stream = Some((id, self.now));
        if !self.streams {
            return self.send(Signal::Ended(Ending::NoStream));
        }
        if self.unlucky(5) {
            return self.send(Signal::Ended(Ending::Fault(trouble())));
        }
        self.send(Signal::Opened);
        if self.profile.idle_timeout.is_some() {
            self.plan(self.now, Due::Heartbeat(id));
        }
        let silent = !self.profile.opens_with_document || last_event_id == Some(flags.tag());
        if !silent && !self.unlucky(5) {
            self.send(flags.whole());
        }
    }
}

fn trouble() -> Error {
    Error::new(ErrorKind::Network, "trouble")
}
