//! What lies between the vendor and the processes: time, four replicas and a cache.

use std::collections::BTreeMap;
use std::fmt::Arguments;
use std::time::Duration;

use fastrand::Rng;

use super::vendor::{Flags, Vendor};
use crate::Fetched;
use crate::machine::Signal;

pub(super) const REPLICAS: usize = 4;
pub(super) const CACHE_TIME: Duration = Duration::from_secs(60);

/// Something that is to happen.
pub(super) enum Due {
    Fault,
    /// It happens to the process with this index.
    At(usize, Arrival),
}

/// The numbers are those of a fetch or of a stream's connection.
pub(super) enum Arrival {
    Fetched(u64, Box<Fetched>),
    Stream(u64, Signal),
    Heartbeat(u64),
    WritersTick,
    Restart,
}

pub(super) struct Network {
    pub(super) now: Duration,
    /// Until then, requests fail and replicas lag.
    pub(super) storm_ends: Duration,
    pub(super) random: Rng,
    pub(super) agenda: BTreeMap<(Duration, u64), Due>,
    pub(super) vendor: Vendor,
    /// How far each replica is behind the vendor.
    pub(super) lags: [Duration; REPLICAS],
    pub(super) has_cache: bool,
    /// The cache's copy, and when it runs out.
    copy: Option<(Flags, Duration)>,
    serial: u64,
    pub(super) log: Option<Vec<String>>,
}

impl Network {
    pub(super) fn new(vendor: Vendor, random: Rng, storm_ends: Duration, has_cache: bool) -> Self {
        Self {
            now: Duration::ZERO,
            storm_ends,
            random,
            agenda: BTreeMap::new(),
            vendor,
            lags: Default::default(),
            has_cache,
            copy: None,
            serial: 0,
            log: None,
        }
    }

    pub(super) fn note(&mut self, what: Arguments<'_>) {
        if let Some(log) = &mut self.log {
            log.push(format!("{:?} {:.200}", self.now, what.to_string()));
        }
    }

    pub(super) fn within(&mut self, time: Duration) -> Duration {
        self.now + time.mul_f64(self.random.f64())
    }

    /// True one time in `n`, while the storm lasts.
    pub(super) fn is_unlucky(&mut self, n: u8) -> bool {
        self.now < self.storm_ends && self.random.u8(..n) == 0
    }

    pub(super) fn number(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub(super) fn plan(&mut self, at: Duration, due: Due) {
        let number = self.number();
        self.agenda.insert((at, number), due);
    }

    /// The balancer's choice for a new connection.
    pub(super) fn choose_replica(&mut self) -> usize {
        self.random.usize(..REPLICAS)
    }

    pub(super) fn lag_of(&self, replica: usize) -> Duration {
        if self.now < self.storm_ends { self.lags[replica] } else { Duration::ZERO }
    }

    pub(super) fn flags_of(&self, replica: usize) -> Flags {
        self.vendor.flags_at(self.now.saturating_sub(self.lag_of(replica)))
    }

    /// What a poll gets over a connection to this replica.
    pub(super) fn poll(&mut self, replica: usize) -> Flags {
        match self.copy {
            Some((flags, runs_out)) if self.has_cache && self.now < runs_out => flags,
            _ => self.copy.insert((self.flags_of(replica), self.now + CACHE_TIME)).0,
        }
    }
}
