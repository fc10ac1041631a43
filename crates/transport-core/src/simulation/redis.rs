//! A Redis in memory, and writers that follow the real rules. `transport-redis` has the scripts
//! that this stands in for, and its tests run them on a real Redis.

use std::sync::Arc;
use std::time::Duration;

use flag_core::FlagSet;
use flag_repo::{Repository, Rollback};

use super::network::Network;
use super::process::{Process, trouble};
use super::redis_rules::head::{Head, LEASE_MILLIS};
use super::redis_rules::judge::{Judge, Verdict, Writing};
use super::redis_rules::order::{Edition, Order};
use super::redis_rules::watch::Answer;
use crate::machine::Input;

/// Redis's clock at the start, so that a time of 0 is long ago.
const EPOCH_MILLIS: u64 = 1 << 40;
/// How many earlier digests it keeps. The real 32 would outlast most schedules.
const EARLIER: usize = 2;

pub(super) struct Redis {
    head: Head,
    /// The value of the flags that it holds.
    pub(super) value: Option<u64>,
    /// Whether a writer has ever stored a lower version.
    pub(super) has_gone_back: bool,
    /// Whether the last writer to store was stale, and had had no answer since the change before.
    pub(super) is_from_stale_writer: bool,
}

impl Redis {
    pub(super) fn new() -> Self {
        let head = Head { fields: Default::default(), now: 0, asked: tokio::time::Instant::now() };
        Self { head, value: None, has_gone_back: false, is_from_stale_writer: false }
    }

    fn set(&mut self, name: &'static str, value: impl ToString) {
        self.head.fields.insert(name, value.to_string());
    }

    fn confirm(&mut self, writing: &Writing<'_>) {
        self.set("validUntil", self.head.now + LEASE_MILLIS);
        if self.head.text("writer") != writing.writer {
            self.set("secondedAt", self.head.now);
        }
    }

    fn write(&mut self, ours: &Edition, writing: &Writing<'_>) {
        let (now, age) = (self.head.now, writing.age.unwrap_or_default().as_millis() as u64);
        self.has_gone_back |= matches!(ours.order(&self.head), Order::Behind(_));
        self.is_from_stale_writer = !writing.is_ready && now - age < self.head.number("changedAt");
        let earlier = [self.head.digest()].into_iter().chain(self.head.earlier());
        self.set("earlier", Vec::from_iter(earlier.take(EARLIER)).join(" "));
        self.set("serial", self.head.number("serial") + 1);
        self.set("digest", &ours.digest);
        self.set("versions", serde_json::to_string(&ours.versions).unwrap());
        self.set("writer", writing.writer);
        self.set("validUntil", if writing.is_ready { now + LEASE_MILLIS } else { now });
        self.set("currentAt", if writing.is_ready { now } else { now - age });
        self.set("changedAt", now);
        self.set("secondedAt", 0);
    }
}

pub(super) struct Writer {
    id: String,
    started: Duration,
    judge: Judge,
    ours: Option<(Arc<FlagSet>, Edition)>,
    /// The last refresh that it asked its source for: the caller's number, and when.
    asked: Option<(u64, Duration)>,
}

impl Writer {
    pub(super) fn new(id: u64, started: Duration, wait: Duration) -> Self {
        let mut judge = Judge::default();
        judge.rollback = Rollback::new(wait);
        Self { id: id.to_string(), started, judge, ours: None, asked: None }
    }

    pub(super) fn round(
        &mut self,
        process: &mut Process,
        redis: &mut Redis,
        network: &mut Network,
    ) {
        let Some(flags) = process.repository.snapshot().loaded().cloned() else { return };
        self.ours.take_if(|(held, _)| !Arc::ptr_eq(held, &flags));
        let (_, ours) = self.ours.get_or_insert_with(|| (Arc::clone(&flags), Edition::of(&flags)));
        let (now, status) = (network.now, process.repository.status());
        let writing = Writing {
            writer: &self.id,
            source: "vendor",
            is_ready: process.is_ready(now),
            provenance: status.provenance,
            age: process.confirmed.map(|confirmed| now - confirmed),
            replacements: status.replacements,
        };
        if let Some((caller, asked)) = self.asked
            && let Some((_, was_fetched)) =
                process.replied.take_if(|(replied, _)| *replied == caller)
        {
            let result = if was_fetched { Ok(()) } else { Err(trouble()) };
            self.judge.answer = Some(Answer { asked: asked - self.started, result });
        }

        self.judge.note_ours(now - self.started, ours, &writing);
        redis.head.now = EPOCH_MILLIS + now.as_millis() as u64;
        if redis.head.digest() == ours.digest {
            self.judge.is_ours(now - self.started, ours, &redis.head, &writing);
            if writing.is_ready {
                redis.confirm(&writing);
            }
            return;
        }
        let theirs = redis.value.is_some().then_some(&redis.head);
        let verdict = self.judge.verdict(now - self.started, ours, theirs, &writing);
        if matches!(verdict, Verdict::Store | Verdict::Adopt(_)) {
            redis.write(ours, &writing);
            redis.value = process.value();
            network.note(format_args!("writer {} stores {:?}", self.id, redis.value));
            self.judge.is_ours(now - self.started, ours, &redis.head, &writing);
        } else if let Some(interval) = self.judge.asking_interval(&verdict) {
            self.ask_source(interval, process, network);
        }
    }

    fn ask_source(&mut self, interval: Duration, process: &mut Process, network: &mut Network) {
        let is_due = self.asked.is_none_or(|(caller, asked)| {
            !process.callers.contains(&caller) && network.now >= asked + interval
        });
        if is_due {
            let caller = process.new_caller(network);
            self.asked = Some((caller, network.now));
            process.connection = None;
            process.tell(network, Input::Refresh(caller));
        }
    }
}
