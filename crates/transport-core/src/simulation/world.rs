//! One schedule: a storm of faults and then calm, with what must hold in each.

use std::time::Duration;

use fastrand::Rng;
use flag_core::Format;
use flag_repo::{Rollback, UpdateKind};

use super::network::{Arrival, CACHE_TIME, Due, Network, REPLICAS};
use super::process::{Process, trouble};
use super::redis::{Redis, Writer};
use super::redis_rules::head::TICK;
use super::vendor::Vendor;
use crate::Profile;
use crate::machine::{Ending, Input, Signal};

const INTERVAL: Duration = Duration::from_secs(10);
/// The bounds that `docs/freshness.md` and `docs/redis.md` state.
const WAIT: Duration = Rollback::USUAL_WAIT;
const EVIDENCE: Duration = Duration::from_secs(11 * 10 + 2);
const RECOVERY: Duration = Duration::from_secs(10 * 10 + 90);
const AGREEMENT: Duration = Duration::from_secs(15);

/// How the replicas lag during the storm.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Lag {
    None,
    /// Each by up to five minutes.
    Short,
    /// One of them has the first flags throughout.
    OneStuck,
    /// All of them at once, for longer than the wait.
    AllStuck,
}

pub(super) struct World {
    seed: u64,
    lag: Lag,
    /// Whether the vendor's versions may go back for good.
    restores: bool,
    network: Network,
    processes: Vec<Process>,
    /// If the processes publish to Redis, one for each.
    writers: Vec<Writer>,
    redis: Redis,
    /// The last value of each process's live flags, and then that of Redis.
    seen: [Option<u64>; 3],
}

impl World {
    /// The processes have `wait`, but the world holds them to the usual one.
    pub(super) fn new(format: Format, seed: u64, wait: Duration) -> Self {
        fastrand::seed(seed);
        let mut random = Rng::with_seed(seed);
        // Sentry has no versions to tell a late copy by.
        let has_versions = format != Format::Sentry;
        let lags = [
            Lag::None,
            Lag::None,
            Lag::Short,
            Lag::Short,
            Lag::Short,
            Lag::OneStuck,
            Lag::AllStuck,
        ];
        let lag = if has_versions { lags[random.usize(..lags.len())] } else { Lag::None };
        let has_cache = has_versions && random.bool();
        let storm = if matches!(lag, Lag::OneStuck | Lag::AllStuck) { WAIT * 2 } else { WAIT / 2 };

        let writers = [0, 0, 1, 2][random.usize(..4)];
        let mut new_process = |index| new_process(index, format, wait, &mut random);
        let processes = (0..writers.max(1)).map(&mut new_process).collect();
        Self {
            seed,
            lag,
            restores: has_versions && random.u8(..4) == 0,
            network: Network::new(Vendor::new(format), random, storm, has_cache),
            processes,
            writers: (0..writers).map(|id| Writer::new(id as u64, Duration::ZERO, wait)).collect(),
            redis: Redis::new(),
            seen: Default::default(),
        }
    }

    pub(super) fn with_log(mut self) -> Self {
        self.network.log = Some(Vec::new());
        self
    }

    pub(super) fn with_only_a_cache(mut self) -> Self {
        (self.lag, self.restores, self.network.has_cache) = (Lag::None, false, true);
        self
    }

    pub(super) fn run(mut self) -> Result<(), String> {
        self.start();
        self.live().map_err(|failure| {
            let (log, format) = (self.network.log.take(), self.network.vendor.format);
            let Self { seed, lag, restores, .. } = self;
            let profiles: Vec<_> = self.processes.iter().map(|it| &it.profile).collect();
            let log = log.unwrap_or_default().join("\n");
            format!("{log}\n{failure}: {format}, seed {seed}, {lag:?}, restores {restores}, {profiles:?}")
        })
    }

    fn start(&mut self) {
        let network = &mut self.network;
        for _ in 0..network.random.u8(1..30) {
            let at = network.within(WAIT / 2);
            network.plan(at, Due::Fault);
        }
        if self.lag == Lag::OneStuck {
            network.lags[0] = Duration::MAX;
        }
        for index in 0..self.writers.len() {
            let at = network.within(TICK);
            network.plan(at, Due::At(index, Arrival::WritersTick));
        }
        for process in &mut self.processes {
            process.tell(network, Input::Start { running: true });
        }
    }

    fn live(&mut self) -> Result<(), String> {
        loop {
            self.step();
            self.check_safety()?;
            let back = self.processes.iter().map(|it| it.frozen_until.max(it.cut_off_until)).max();
            let mut calm = self.network.storm_ends.max(back.unwrap_or_default());
            if self.network.has_cache {
                calm += CACHE_TIME;
            }
            if self.network.now < calm {
                continue;
            }
            // A writer that has restarted can begin its own wait when a source ends one.
            let waits = if self.network.vendor.has_gone_back { 1 + self.writers.len() } else { 0 };
            let deadline = calm + RECOVERY + AGREEMENT + (WAIT + AGREEMENT) * waits as u32;
            match self.check_agreement() {
                Err(_) if self.network.now < deadline => {}
                outcome => return outcome,
            }
        }
    }

    /// Moves on to the next thing that happens, which can be that a machine's time has come.
    fn step(&mut self) {
        let wakes = self.processes.iter().enumerate().filter_map(|(index, process)| {
            Some((process.machine.wake_at()?.max(process.frozen_until), index))
        });
        let planned = self.network.agenda.first_key_value().map(|((at, _), _)| *at);
        if let Some((wake, index)) = wakes.min()
            && planned.is_none_or(|planned| wake < planned)
        {
            self.network.now = self.network.now.max(wake);
            return self.processes[index].tell(&mut self.network, Input::Tick);
        }
        let ((at, _), due) =
            self.network.agenda.pop_first().expect("the machine has gone to sleep");
        self.network.now = at.max(self.network.now);
        let Due::At(index, arrival) = due else { return self.fault() };
        let (process, network) = (&mut self.processes[index], &mut self.network);
        match arrival {
            _ if at < process.frozen_until => {
                network.plan(process.frozen_until, Due::At(index, arrival));
            }
            Arrival::WritersTick => {
                self.writers[index].round(process, &mut self.redis, network);
                network.plan(at + TICK, Due::At(index, arrival));
            }
            Arrival::Restart => self.restart(index),
            _ => process.arrive(network, arrival),
        }
    }

    fn check_safety(&mut self) -> Result<(), String> {
        let now = self.network.now;
        let mut values = [None, None, self.redis.value];
        for (process, value) in self.processes.iter().zip(&mut values) {
            if now > process.evidence + EVIDENCE && process.is_ready(now) {
                return Err("it is ready without evidence".to_owned());
            }
            if let Some((announced, at)) = process.announced
                && now < at + WAIT
                && process.is_ready(now)
                && process.value() < Some(announced)
                && !self.network.vendor.has_gone_back
            {
                return Err("it is ready without a patch that it has seen".to_owned());
            }
            // The first live document replaces a cache, whatever the versions.
            *value = process.value().filter(|_| process.is_live());
        }
        for (place, (before, after)) in self.seen.into_iter().zip(values).enumerate() {
            if let (Some(before), Some(after)) = (before, after)
                && after < before
                && !self.may_go_back_to(after)
            {
                let who = ["process 0", "process 1", "Redis"][place];
                return Err(format!("{who} went back from {before} to {after}"));
            }
        }
        if values[2] < self.seen[2] && self.redis.has_gone_back && self.redis.is_from_stale_writer {
            return Err("a stale writer has undone an adoption".to_owned());
        }
        self.seen = values;
        Ok(())
    }

    fn may_go_back_to(&self, value: u64) -> bool {
        let Network { now, vendor, has_cache, .. } = &self.network;
        let has_lagged_for_the_wait = vendor.replaced_at(value).is_some_and(|at| *now >= at + WAIT);
        // New connections must find the three other replicas, unless a cache hides them.
        let can_be_avoided = self.lag == Lag::OneStuck && !has_cache;
        vendor.has_gone_back || has_lagged_for_the_wait && !can_be_avoided
    }

    fn check_agreement(&self) -> Result<(), String> {
        let latest = Some(self.network.vendor.flags.value);
        for process in &self.processes {
            if process.value() != latest || !process.is_ready(self.network.now) {
                return Err("a process is not ready with the latest flags".to_owned());
            }
            if !process.callers.is_empty() {
                return Err("a caller got no answer".to_owned());
            }
        }
        if !self.writers.is_empty() && self.redis.value != latest {
            return Err("Redis lacks the latest flags".to_owned());
        }
        Ok(())
    }

    fn fault(&mut self) {
        let network = &mut self.network;
        let (index, fault) =
            (network.random.usize(..self.processes.len()), network.random.u8(..17));
        network.note(format_args!("fault {fault}, with process {index}"));
        match fault {
            // The streams lose this change.
            0 => drop(network.vendor.change(network.now, 0)),
            1 if self.restores => {
                let back = network.random.u64(2..5);
                self.change(back);
            }
            1..=4 => self.change(0),
            5 | 6 if self.lag == Lag::Short => {
                let replica = network.random.usize(..REPLICAS);
                network.lags[replica] = (WAIT / 2).mul_f64(network.random.f64());
            }
            5 if self.lag == Lag::AllStuck => network.lags = [Duration::MAX; REPLICAS],
            _ if network.now < self.processes[index].frozen_until => {}
            _ => self.trouble_process(index, fault),
        }
    }

    /// A replica that lags does not tell its streams. The others can tell them twice.
    fn change(&mut self, back: u64) {
        let network = &mut self.network;
        let news = network.vendor.change(network.now, back);
        for process in &mut self.processes {
            if process.stream.is_some_and(|stream| network.lag_of(stream.replica).is_zero()) {
                for _ in 0..network.random.u8(1..3) {
                    process.send(network, news.clone());
                }
            }
        }
    }

    fn trouble_process(&mut self, index: usize, fault: u8) {
        let is_alone = self.lag == Lag::None && !self.network.has_cache && self.writers.is_empty();
        let (process, network) = (&mut self.processes[index], &mut self.network);
        let is_growthbook = network.vendor.format == Format::GrowthBook;
        let late = network.random.choice(&network.vendor.past).map(|(flags, _)| *flags);
        match (fault, late) {
            (7, _) => process.send(network, Signal::Ended(Ending::Routine)),
            (8, _) => process.send(network, Signal::Ended(Ending::Fault(trouble()))),
            (9, Some(late)) => process.send(network, late.whole()),
            (10, _) if is_growthbook => {
                let flags = late.filter(|_| network.random.bool()).unwrap_or(network.vendor.flags);
                let caller = process.new_caller(network);
                process.evidence = network.now;
                let webhook = Input::Push(caller, UpdateKind::Document, flags.document().into());
                process.tell(network, webhook);
            }
            (11 | 12, _) => self.restart(index),
            (13, _) => process.frozen_until = network.within(Duration::from_secs(900)),
            // GrowthBook's date can stay while the payload changes. Only the order of arrival tells
            // such payloads apart, so the push is sure to arrive and nothing has the first of them.
            (14, _)
                if is_growthbook && is_alone && process.streams() && process.fetch.is_some() =>
            {
                if process.stream.is_some_and(|stream| stream.busy_until <= network.now) {
                    let news = network.vendor.change(network.now, 1);
                    network.vendor.past.pop();
                    process.evidence = network.now;
                    process.tell(network, Input::Stream(news));
                }
            }
            // It can outlast another writer's adoption, and either process can restart meanwhile.
            (15, _) if self.writers.len() > 1 => {
                process.cut_off_until = network.within(WAIT * 3).max(process.cut_off_until);
                process.send(network, Signal::Ended(Ending::Fault(trouble())));
                for index in 0..self.writers.len() {
                    let at = network.within(process.cut_off_until - network.now);
                    network.plan(at, Due::At(index, Arrival::Restart));
                }
            }
            _ => {
                let caller = process.new_caller(network);
                let asks = if network.random.bool() { Input::Refresh } else { Input::RefreshIfDue };
                process.tell(network, asks(caller));
            }
        }
    }

    fn restart(&mut self, index: usize) {
        let (process, network) = (&mut self.processes[index], &mut self.network);
        process.restart(network);
        if let Some(writer) = self.writers.get_mut(index) {
            *writer = Writer::new(network.number(), network.now, process.profile.adopt_older_after);
        }
    }
}

fn new_process(index: usize, format: Format, wait: Duration, random: &mut Rng) -> Process {
    let modes = if format == Format::Sentry { 1 } else { 3 };
    let (polls, streams) = [(true, false), (true, true), (false, true)][random.usize(..modes)];
    // A user's own stream, unlike the vendors', has no heartbeats and opens with nothing.
    let is_vendors = !polls || random.bool();
    let profile = Profile {
        interval: INTERVAL,
        polls,
        idle_timeout: is_vendors.then_some(Duration::from_secs(90)),
        opens_with_document: streams && is_vendors && format != Format::GrowthBook,
        adopt_older_after: wait,
        ..Profile::default()
    };
    Process::new(index, profile, streams)
}
