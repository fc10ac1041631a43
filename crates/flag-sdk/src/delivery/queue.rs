//! The bounded queue, and the task that empties it.

use std::collections::VecDeque;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use flag_core::growthbook::ExperimentResult;
use flag_core::{Context, Inputs, Value};
use flag_repo::{Error, ErrorKind, Report, Repository};
use futures_util::FutureExt;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::{Delivery, Record, RecordKind};
use crate::losses::{Cause, Losses, Lost};
use crate::task::{Task, runtime};
use crate::track::seen::Seen;
use crate::{Details, Outcome, Usage, UsageEvent, UsageSink, lock};

const SEND_TIMEOUT: Duration = Duration::from_secs(30);

/// The queue with its task. Dropping it counts what still waits.
pub(crate) struct Courier {
    pub(crate) queue: Arc<Queue>,
    task: Task,
}

pub(crate) struct Queue {
    settings: Delivery,
    batch_size: usize,
    inputs: Inputs,
    seen: Seen,
    losses: Arc<Losses>,
    /// Where faults are reported.
    repository: Arc<dyn Repository>,
    waiting: Mutex<Waiting>,
    arrived: Notify,
    /// Cuts a backoff short.
    hurry: Notify,
    /// Changes after each batch.
    progress: watch::Sender<()>,
}

/// Records are numbered in the order of their arrival.
#[derive(Default)]
struct Waiting {
    exposures: VecDeque<(u64, Record)>,
    usage: VecDeque<(u64, Record)>,
    /// The batch that is being sent, with its lowest number.
    sending: Option<(u64, Arc<[Record]>)>,
    arrivals: u64,
    /// Records up to this number do not linger.
    urgent: u64,
    closed: bool,
}

impl Waiting {
    fn len(&self) -> usize {
        self.exposures.len() + self.usage.len()
    }

    fn has_any_up_to(&self, number: u64) -> bool {
        let queued =
            [&self.exposures, &self.usage].into_iter().filter_map(|it| Some(it.front()?.0));
        queued.chain(self.sending.as_ref().map(|it| it.0)).any(|it| it <= number)
    }
}

impl Courier {
    pub(crate) fn start(
        settings: Delivery,
        inputs: Inputs,
        seen: Seen,
        losses: Arc<Losses>,
        repository: Arc<dyn Repository>,
    ) -> Result<Self, Error> {
        let (waiting, arrived, hurry, progress) = Default::default();
        let batch_size = settings.sender.batch_size().min(settings.capacity).max(1);
        let queue = Arc::new(Queue {
            settings,
            batch_size,
            inputs,
            seen,
            losses,
            repository,
            waiting,
            arrived,
            hurry,
            progress,
        });
        Ok(Self { task: Task::spawn(Arc::clone(&queue).keep_sending())?, queue })
    }

    /// Waits for the records that are there now.
    pub(crate) async fn flush(&self) -> Result<(), Error> {
        runtime()?;
        let (queue, mut progress) = (&self.queue, self.queue.progress.subscribe());
        let last = {
            let mut waiting = lock(&queue.waiting);
            waiting.urgent = waiting.arrivals;
            waiting.urgent
        };
        queue.arrived.notify_one();
        queue.hurry.notify_waiters();
        let limit = queue.settings.flush_timeout;
        let drained = progress.wait_for(|()| !lock(&queue.waiting).has_any_up_to(last));
        timeout(limit, drained).await.map(drop).map_err(|_| {
            Error::new(
                ErrorKind::Timeout,
                format_args!("events were not delivered within {limit:?}"),
            )
        })
    }

    pub(crate) async fn stop(&self) {
        self.task.stop().await;
        self.queue.close();
    }
}

impl Drop for Courier {
    fn drop(&mut self) {
        self.queue.close();
    }
}

impl Queue {
    #[inline]
    pub(crate) fn exposure(&self, result: &ExperimentResult<'_>, context: &Context) {
        let identity = self.seen.hash(result.identity());
        if self.seen.insert(identity) {
            self.push(Some(identity), context, &|| RecordKind::Exposure(Outcome::from(result)));
        }
    }

    #[inline(never)]
    fn push(&self, identity: Option<u64>, context: &Context, kind: &dyn Fn() -> RecordKind) {
        let (time, context) = (SystemTime::now(), self.inputs.attributes(context));
        let record = Record { time, context, kind: kind(), identity };
        let mut waiting = lock(&self.waiting);
        if waiting.closed {
            drop(waiting);
            return self.lose(&record, Cause::Closed);
        }
        waiting.arrivals += 1;
        let numbered = (waiting.arrivals, record);
        if identity.is_some() { &mut waiting.exposures } else { &mut waiting.usage }
            .push_back(numbered);
        let length = waiting.len();
        let surplus = (length > self.settings.capacity)
            .then(|| waiting.usage.pop_back().or_else(|| waiting.exposures.pop_back()));
        drop(waiting);
        if let Some((_, record)) = surplus.flatten() {
            self.lose(&record, Cause::Full);
        } else if length == 1 || length == self.batch_size {
            self.arrived.notify_one();
        }
    }

    fn lose(&self, record: &Record, cause: Cause) {
        record.identity.into_iter().for_each(|identity| self.seen.remove(identity));
        self.losses.count(record.identity.map_or(Lost::Usage, |_| Lost::Exposures), cause);
    }

    fn close(&self) {
        let closed = Waiting { closed: true, ..Waiting::default() };
        let left = std::mem::replace(&mut *lock(&self.waiting), closed);
        let queued = left.exposures.iter().chain(&left.usage).map(|(_, record)| record);
        let sending = left.sending.iter().flat_map(|(_, batch)| &**batch);
        queued.chain(sending).for_each(|record| self.lose(record, Cause::Closed));
        self.progress.send_replace(());
    }

    async fn until(&self, condition: impl Fn(&Waiting) -> bool) {
        while !condition(&lock(&self.waiting)) {
            self.arrived.notified().await;
        }
    }

    async fn keep_sending(self: Arc<Self>) {
        loop {
            self.until(|it| it.len() > 0).await;
            let due = self.until(|it| it.len() >= self.batch_size || it.has_any_up_to(it.urgent));
            timeout(self.settings.linger, due).await.ok();
            let Some(batch) = self.next_batch() else { continue };
            let delivered = self.send(&batch).await;
            if lock(&self.waiting).sending.take().is_some() && !delivered {
                batch.iter().for_each(|record| self.lose(record, Cause::Refused));
            }
            self.progress.send_replace(());
        }
    }

    fn next_batch(&self) -> Option<Arc<[Record]>> {
        let waiting = &mut *lock(&self.waiting);
        let next = || waiting.exposures.pop_front().or_else(|| waiting.usage.pop_front());
        let (numbers, batch): (Vec<_>, Vec<_>) =
            std::iter::from_fn(next).take(self.batch_size).unzip();
        Some(Arc::clone(&waiting.sending.insert((numbers.into_iter().min()?, batch.into())).1))
    }

    /// Tries until the batch is taken or refused. One outage is one report.
    async fn send(&self, batch: &[Record]) -> bool {
        let (mut backoff, mut reported) = (self.settings.backoff.clone(), false);
        loop {
            let hurry = self.hurry.notified();
            let send = AssertUnwindSafe(self.settings.sender.send(batch)).catch_unwind();
            let error = match timeout(SEND_TIMEOUT, send).await {
                Ok(Ok(Ok(()))) => return true,
                Ok(Ok(Err(error))) => error,
                Ok(Err(_)) => Error::new(ErrorKind::Refused, "the sender panicked"),
                Err(_) => Error::new(
                    ErrorKind::Timeout,
                    format_args!("no answer within {SEND_TIMEOUT:?}"),
                ),
            };
            let refused = error.kind() == ErrorKind::Refused;
            if !std::mem::replace(&mut reported, true) || refused {
                self.repository.report(Report::Degraded(error.at("cannot deliver events")));
            }
            if refused {
                return false;
            }
            timeout(backoff.next_delay(), hurry).await.ok();
        }
    }
}

pub(crate) struct UsageToQueue(pub(crate) Arc<Queue>);

impl UsageSink for UsageToQueue {
    fn evaluated(&self, usage: &Usage<'_>) {
        self.0.push(None, usage.context, &|| {
            let mut details = Details::new(&usage.evaluation, Value::Null);
            details.reason = usage.reason();
            RecordKind::Usage { flag: usage.key.to_owned(), details }
        });
    }

    fn event(&self, event: &UsageEvent<'_>) {
        let kind = || RecordKind::Event {
            action: event.action.to_owned(),
            properties: event.properties.clone(),
        };
        self.0.push(None, event.context, &kind);
    }
}
