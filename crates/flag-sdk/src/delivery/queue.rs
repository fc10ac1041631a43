//! The bounded queue of records, and its memory of what need not be sent again.

use std::collections::{BTreeSet, VecDeque};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use flag_core::growthbook::ExperimentResult;
use flag_core::{Context, Inputs, Value};
use flag_repo::Snapshot;
use tokio::sync::Notify;

use super::{Delivery, Record, RecordKind};
use crate::losses::{Cause, Losses, Lost};
use crate::recent::Recent;
use crate::track::seen::Seen;
use crate::{Details, Outcome, Usage, lock};

/// The last value is remembered for at least this many pairs of a flag and a user.
const LAST_VALUES: usize = 50_000;
const MOST_HASHED_ATTRIBUTES: usize = 64;

pub(crate) struct Queue {
    capacity: usize,
    batch_size: usize,
    inputs: Inputs,
    exposed: Seen,
    /// From the hash of a flag and a user to that of the value, if the sender skips repeats.
    last_values: Option<Mutex<Recent<u64, Option<u64>>>>,
    losses: Arc<Losses>,
    waiting: Mutex<Waiting>,
    arrived: Notify,
    /// How many calls of `flush` or `close` are waiting.
    flushes: AtomicUsize,
}

/// A wait for the records up to the number `last`.
pub(super) struct Flush<'a> {
    queue: &'a Queue,
    last: u64,
}

impl Flush<'_> {
    pub(super) fn is_done(&self) -> bool {
        !lock(&self.queue.waiting).has_any_up_to(self.last)
    }
}

impl Drop for Flush<'_> {
    fn drop(&mut self) {
        self.queue.flushes.fetch_sub(1, Ordering::SeqCst);
    }
}

/// Records are numbered in the order of their arrival.
#[derive(Default)]
struct Waiting {
    /// Exposures and logged events.
    important: VecDeque<(u64, Record)>,
    evaluations: VecDeque<(u64, Record)>,
    /// The batch that is being sent. It has several parts once it has been split.
    sending: VecDeque<Arc<[Record]>>,
    lowest_sending: u64,
    arrivals: u64,
    /// Records up to this number do not linger.
    urgent: u64,
    closed: bool,
    /// The attributes that exposures have had hashed. The flags do not tell those of inline experiments.
    hashed_attributes: BTreeSet<String>,
}

impl Waiting {
    fn len(&self) -> usize {
        self.important.len() + self.evaluations.len()
    }

    fn has_any_up_to(&self, last: u64) -> bool {
        let fronts = [self.important.front(), self.evaluations.front()];
        fronts.into_iter().flatten().any(|(number, _)| *number <= last)
            || !self.sending.is_empty() && self.lowest_sending <= last
    }
}

/// What evaluating threads call.
impl Queue {
    pub(crate) fn new(
        settings: &Delivery,
        inputs: Inputs,
        exposed: Seen,
        losses: Arc<Losses>,
    ) -> Self {
        let skips_repeats = settings.sender.skips_repeated_evaluations();
        Self {
            capacity: settings.capacity,
            batch_size: settings.sender.batch_size().min(settings.capacity).max(1),
            inputs,
            exposed,
            last_values: skips_repeats.then(|| Mutex::new(Recent::new(LAST_VALUES))),
            losses,
            waiting: Mutex::default(),
            arrived: Notify::new(),
            flushes: AtomicUsize::new(0),
        }
    }

    #[inline]
    pub(crate) fn exposure(&self, result: &ExperimentResult<'_>, context: &Context) {
        let hash = self.exposed.hash(result.identity());
        if self.exposed.insert(hash) {
            self.new_exposure(result, context, hash);
        }
    }

    #[inline(never)]
    fn new_exposure(&self, result: &ExperimentResult<'_>, context: &Context, hash: u64) {
        self.push(self.record(context, RecordKind::Exposure(Outcome::from(result)), Some(hash)));
    }

    pub(crate) fn evaluation(&self, usage: &Usage<'_>) {
        let mut remembered_as = None;
        if let Some(last_values) = &self.last_values {
            let pair = self.exposed.hash((usage.key, self.user_hash(usage.context)));
            let value = Some(self.exposed.hash(usage.evaluation.value()));
            if std::mem::replace(lock(last_values).entry(&pair), value) == value {
                return;
            }
            remembered_as = Some(pair);
        }
        let mut details = Details::new(&usage.evaluation, Value::Null);
        details.reason = usage.reason();
        let kind = RecordKind::Usage { flag: usage.key.to_owned(), details };
        self.push(self.record(usage.context, kind, remembered_as));
    }

    /// A user who has no id is told from others by all their attributes.
    fn user_hash(&self, context: &Context) -> u64 {
        match context.get("id").filter(|id| !id.is_null()).or(context.get("targetingKey")) {
            Some(id) => self.exposed.hash(id),
            None => context.iter().map(|pair| self.exposed.hash(pair)).fold(0, u64::wrapping_add),
        }
    }

    pub(crate) fn event<'a>(
        &self,
        action: &str,
        properties: &Value,
        context: &Context,
        sources: impl Iterator<Item = &'a Snapshot>,
    ) {
        let kind = RecordKind::Event { action: action.to_owned(), properties: properties.clone() };
        let mut names = lock(&self.waiting).hashed_attributes.clone();
        for flags in sources {
            let keys = flags.sticky_keys(context, &self.inputs, &[]);
            names.extend(keys.into_iter().map(|key| key.attribute_name));
        }
        let identity_attributes = names.into_iter().collect();
        self.push(Record { identity_attributes, ..self.record(context, kind, None) });
    }

    fn record(&self, context: &Context, kind: RecordKind, remembered_as: Option<u64>) -> Record {
        let (time, context) = (SystemTime::now(), self.inputs.attributes(context));
        Record { time, context, kind, remembered_as, identity_attributes: Vec::new() }
    }

    fn push(&self, record: Record) {
        let mut waiting = lock(&self.waiting);
        if waiting.closed {
            drop(waiting);
            return self.lose(&record, Cause::Closed);
        }
        if let RecordKind::Exposure(outcome) = &record.kind
            && !waiting.hashed_attributes.contains(&outcome.hash_attribute)
            && waiting.hashed_attributes.len() < MOST_HASHED_ATTRIBUTES
        {
            waiting.hashed_attributes.insert(outcome.hash_attribute.clone());
        }
        waiting.arrivals += 1;
        let number = waiting.arrivals;
        match record.kind {
            RecordKind::Usage { .. } => waiting.evaluations.push_back((number, record)),
            _ => waiting.important.push_back((number, record)),
        }
        let length = waiting.len();
        if length > self.capacity {
            let surplus = waiting.evaluations.pop_back().or_else(|| waiting.important.pop_back());
            drop(waiting);
            if let Some((_, record)) = surplus {
                self.lose(&record, Cause::Full);
            }
        } else if length == 1 || length == self.batch_size {
            self.arrived.notify_one();
        }
    }

    /// Counts a record as lost, and lets the next one like it through.
    fn lose(&self, record: &Record, cause: Cause) {
        let lost = match record.kind {
            RecordKind::Exposure(_) => Lost::Exposures,
            RecordKind::Usage { .. } => Lost::Usage,
            RecordKind::Event { .. } => Lost::Events,
        };
        match (lost, record.remembered_as, &self.last_values) {
            (Lost::Exposures, Some(hash), _) => self.exposed.remove(hash),
            (Lost::Usage, Some(pair), Some(last_values)) => lock(last_values).remove(&pair),
            _ => {}
        }
        self.losses.count(lost, cause);
    }
}

/// What the worker calls.
impl Queue {
    pub(super) async fn not_empty(&self) {
        self.until(|waiting| waiting.len() > 0).await;
    }

    /// Waits until a batch is full, or a flush wants its records.
    pub(super) async fn batch_due(&self) {
        self.until(|it| it.len() >= self.batch_size || it.has_any_up_to(it.urgent)).await;
    }

    /// Whether a flush waits for any of the records.
    pub(super) fn is_urgent(&self) -> bool {
        self.is_awaited(&lock(&self.waiting))
    }

    pub(super) async fn becomes_urgent(&self) {
        self.until(|waiting| self.is_awaited(waiting)).await;
    }

    fn is_awaited(&self, waiting: &Waiting) -> bool {
        self.flushes.load(Ordering::SeqCst) > 0 && waiting.has_any_up_to(waiting.urgent)
    }

    /// How many whole batches wait, besides the one that is being sent.
    pub(super) fn batches_waiting(&self) -> usize {
        lock(&self.waiting).len() / self.batch_size
    }

    async fn until(&self, condition: impl Fn(&Waiting) -> bool) {
        while !condition(&lock(&self.waiting)) {
            self.arrived.notified().await;
        }
    }

    /// Ends the lingering of all that waits, and hurries it for as long as the result is kept.
    pub(super) fn begin_flush(&self) -> Flush<'_> {
        let mut waiting = lock(&self.waiting);
        waiting.urgent = waiting.arrivals;
        self.flushes.fetch_add(1, Ordering::SeqCst);
        self.arrived.notify_one();
        Flush { queue: self, last: waiting.urgent }
    }

    pub(super) fn begin_batch(&self) {
        let waiting = &mut *lock(&self.waiting);
        let next = || waiting.important.pop_front().or_else(|| waiting.evaluations.pop_front());
        let (numbers, batch): (Vec<_>, Vec<_>) =
            std::iter::from_fn(next).take(self.batch_size).unzip();
        if let Some(lowest) = numbers.into_iter().min() {
            waiting.lowest_sending = lowest;
            waiting.sending.push_back(batch.into());
        }
    }

    /// The part of the batch to send next. It stays here, so that closing can count it.
    pub(super) fn next_part(&self) -> Option<Arc<[Record]>> {
        lock(&self.waiting).sending.front().cloned()
    }

    pub(super) fn part_delivered(&self) {
        lock(&self.waiting).sending.pop_front();
    }

    pub(super) fn part_refused(&self) {
        let part = lock(&self.waiting).sending.pop_front();
        for record in part.as_deref().unwrap_or_default() {
            self.lose(record, Cause::Refused);
        }
    }

    pub(super) fn split_part(&self) {
        let sending = &mut lock(&self.waiting).sending;
        if let Some(part) = sending.pop_front() {
            let (first, second) = part.split_at(part.len() / 2);
            sending.push_front(second.into());
            sending.push_front(first.into());
        }
    }

    /// Counts what still waits, and all that comes later.
    pub(super) fn close(&self) {
        let closed = Waiting { closed: true, ..Waiting::default() };
        let left = std::mem::replace(&mut *lock(&self.waiting), closed);
        let queued = left.important.iter().chain(&left.evaluations).map(|(_, record)| record);
        for record in queued.chain(left.sending.iter().flat_map(|part| &**part)) {
            self.lose(record, Cause::Closed);
        }
    }
}
