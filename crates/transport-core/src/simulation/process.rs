//! One process: its machine and its repository, and what a driver and an upstream do for them.

use std::time::Duration;

use flag_core::Context;
use flag_repo::{
    Error, ErrorKind, MemoryRepository, Provenance, Report, Repository, State, Update, UpdateKind,
};

use super::network::{Arrival, Due, Network};
use crate::machine::{Action, Delivery, Ending, Held, Input, Machine, Signal};
use crate::{Fetched, Notice, Profile};

/// How long the HTTP client uses a connection for polls.
const CONNECTION_LIFE: Duration = Duration::from_secs(60);
const HEARTBEAT: Duration = Duration::from_secs(30);

pub(super) struct Process {
    index: usize,
    pub(super) profile: Profile,
    /// Whether the upstream has a stream.
    streams: bool,
    pub(super) machine: Machine,
    pub(super) repository: MemoryRepository,
    pub(super) frozen_until: Duration,
    /// Until then, it reaches Redis but not the vendor.
    pub(super) cut_off_until: Duration,
    /// The highest value that a patch has told it of, and when.
    pub(super) announced: Option<(u64, Duration)>,
    pub(super) fetch: Option<u64>,
    /// The replica that polls stick to, and since when.
    pub(super) connection: Option<(usize, Duration)>,
    pub(super) stream: Option<Stream>,
    /// When a whole document or a 304 last came.
    pub(super) evidence: Duration,
    /// The repository goes by the wall clock, so these two times are kept here.
    expires: Duration,
    pub(super) confirmed: Option<Duration>,
    /// Callers who have had no reply yet.
    pub(super) callers: Vec<u64>,
    /// The last caller who had a reply, and whether the fetch worked.
    pub(super) replied: Option<(u64, bool)>,
}

#[derive(Clone, Copy)]
pub(super) struct Stream {
    number: u64,
    pub(super) replica: usize,
    /// When the last thing on it arrives.
    pub(super) busy_until: Duration,
}

impl Process {
    pub(super) fn new(index: usize, profile: Profile, streams: bool) -> Self {
        Self {
            index,
            machine: Machine::new(profile.clone()),
            profile,
            streams,
            repository: MemoryRepository::new(),
            frozen_until: Duration::ZERO,
            cut_off_until: Duration::ZERO,
            announced: None,
            fetch: None,
            connection: None,
            stream: None,
            evidence: Duration::ZERO,
            expires: Duration::ZERO,
            confirmed: None,
            callers: Vec::new(),
            replied: None,
        }
    }

    /// Starts again, with the flags of the last run as its cache file.
    pub(super) fn restart(&mut self, network: &mut Network) {
        let cache = self.repository.snapshot().loaded().map(|flags| flags.to_document());
        let Self { confirmed, frozen_until, cut_off_until, .. } = *self;
        let new = Self::new(self.index, self.profile.clone(), self.streams);
        *self = Self { confirmed, frozen_until, cut_off_until, ..new };
        if let Some(cache) = cache {
            self.repository.apply(Update::cached(&cache, std::time::UNIX_EPOCH)).unwrap();
        }
        self.tell(network, Input::Start { running: true });
    }

    pub(super) fn is_ready(&self, now: Duration) -> bool {
        now < self.expires && self.repository.status().state == State::Ready
    }

    pub(super) fn value(&self) -> Option<u64> {
        self.repository.snapshot().evaluate("a", &Context::default()).get()
    }

    pub(super) fn is_live(&self) -> bool {
        self.repository.status().provenance == Provenance::Live
    }

    pub(super) fn streams(&self) -> bool {
        self.streams && self.stream.is_some()
    }

    pub(super) fn new_caller(&mut self, network: &mut Network) -> u64 {
        let caller = network.number();
        self.callers.push(caller);
        caller
    }

    /// Puts a signal on the stream, behind those that are on their way.
    pub(super) fn send(&mut self, network: &mut Network, signal: Signal) {
        let Some(stream) = &mut self.stream else { return };
        if self.streams || matches!(signal, Signal::Ended(Ending::NoStream)) {
            stream.busy_until = network.within(Duration::from_millis(200)).max(stream.busy_until);
            let arrival = Arrival::Stream(stream.number, signal);
            network.plan(stream.busy_until, Due::At(self.index, arrival));
        }
    }

    pub(super) fn arrive(&mut self, network: &mut Network, arrival: Arrival) {
        let is_open = |number| self.stream.is_some_and(|stream| stream.number == number);
        match arrival {
            Arrival::Fetched(number, answer) if self.fetch == Some(number) => {
                match answer.fault {
                    Some(_) => self.connection = None,
                    None => self.evidence = network.now,
                }
                self.fetch = None;
                self.tell(network, Input::Fetched(answer, Held::default()));
            }
            Arrival::Stream(number, signal) if is_open(number) => {
                if matches!(&signal, Signal::Notice(notice) if notice.is_document()) {
                    self.evidence = network.now;
                }
                self.tell(network, Input::Stream(signal));
            }
            Arrival::Heartbeat(number) if is_open(number) => {
                self.send(network, Signal::Notice(Notice::heartbeat()));
                network.plan(network.now + HEARTBEAT, Due::At(self.index, arrival));
            }
            _ => {}
        }
    }

    pub(super) fn tell(&mut self, network: &mut Network, input: Input) {
        let now = network.now;
        network.note(format_args!("process {}: {input:?}", self.index));
        self.machine.handle(now, input);
        while let Some(action) = self.machine.next_action() {
            match action {
                Action::Fetch(tag) => self.fetch(network, tag),
                Action::CancelFetch => self.fetch = None,
                Action::DropConnections => self.connection = None,
                Action::Connect(id) => self.connect(network, id),
                Action::Disconnect => self.stream = None,
                Action::Apply(delivery) => {
                    let outcome = delivery.apply_to(&self.repository, &self.profile);
                    if let Some(value) = value_of_patch(&delivery)
                        && self.announced.is_none_or(|(highest, _)| value > highest)
                    {
                        self.announced = Some((value, now));
                    }
                    network.note(format_args!("  {:?} {outcome:?}", delivery.standing));
                    self.machine.handle(now, Input::Applied(Some(outcome)));
                }
                Action::Report(Report::ValidFor(time)) => self.expires = now + time,
                Action::Report(report) => {
                    if matches!(report, Report::Confirmed) {
                        self.confirmed = Some(now);
                    }
                    self.repository.report(report);
                }
                Action::LogWarning(..) | Action::LogRecovery(_) => {}
                Action::Reply(caller, result) => {
                    self.callers.retain(|it| *it != caller);
                    self.replied = Some((caller, result.is_ok()));
                }
                Action::AwaitRead | Action::End(_) => panic!("the source gave up: {action:?}"),
            }
        }
    }

    fn fetch(&mut self, network: &mut Network, tag: Option<String>) {
        let now = network.now;
        self.connection.take_if(|(_, opened)| now >= *opened + CONNECTION_LIFE);
        let (replica, _) = *self.connection.get_or_insert_with(|| (network.choose_replica(), now));
        let flags = network.poll(replica);
        let answer = if now < self.cut_off_until || network.is_unlucky(5) {
            Fetched::failure(trouble())
        } else if tag == Some(flags.tag()) {
            Fetched::unchanged()
        } else {
            Fetched::document(flags.document()).with_tag(flags.tag())
        };
        let delay = Duration::from_millis(if network.is_unlucky(3) { 15_000 } else { 200 });
        let (number, at) = (network.number(), network.within(delay));
        self.fetch = Some(number);
        network.plan(at, Due::At(self.index, Arrival::Fetched(number, answer.into())));
    }

    fn connect(&mut self, network: &mut Network, last_event_id: Option<String>) {
        let (number, replica) = (network.number(), network.choose_replica());
        self.stream = Some(Stream { number, replica, busy_until: network.now });
        if !self.streams {
            return self.send(network, Signal::Ended(Ending::NoStream));
        }
        if network.now < self.cut_off_until || network.is_unlucky(5) {
            return self.send(network, Signal::Ended(Ending::Fault(trouble())));
        }
        self.send(network, Signal::Opened);
        if self.profile.idle_timeout.is_some() {
            network.plan(network.now, Due::At(self.index, Arrival::Heartbeat(number)));
        }
        let flags = network.flags_of(replica);
        let silent = !self.profile.opens_with_document || last_event_id == Some(flags.tag());
        if !silent && !network.is_unlucky(5) {
            self.send(network, flags.whole());
        }
    }
}

fn value_of_patch(delivery: &Delivery) -> Option<u64> {
    if delivery.kind != UpdateKind::Patch {
        return None;
    }
    let patch: serde_json::Value = serde_json::from_slice(&delivery.bytes).unwrap();
    patch["flags"]["a"]["variations"][0]["value"].as_u64()
}

pub(super) fn trouble() -> Error {
    Error::new(ErrorKind::Network, "trouble")
}
