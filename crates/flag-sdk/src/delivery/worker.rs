//! The task that takes batches from the queue to the sender.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Once};
use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use futures_util::FutureExt;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::queue::Queue;
use super::{Delivery, Record};
use crate::guarded;
use crate::services::{Request, Services};
use crate::task::{Task, runtime};

const SEND_TIMEOUT: Duration = Duration::from_secs(30);
/// With this many batches waiting, a sender's pace is slower than the records come.
const BACKLOG: usize = 2;

/// Dropping it counts what still waits.
pub(crate) struct DeliveryWorker {
    pub(crate) queue: Arc<Queue>,
    shared: Arc<Shared>,
    task: Task,
}

struct Shared {
    settings: Delivery,
    queue: Arc<Queue>,
    services: Arc<Services>,
    backlog_warning: Once,
    /// Cuts a backoff short.
    hurry: Notify,
    /// Changes after each batch.
    progress: watch::Sender<()>,
}

impl DeliveryWorker {
    pub(crate) fn start(
        settings: Delivery,
        queue: Arc<Queue>,
        services: Arc<Services>,
    ) -> Result<Self, Error> {
        let (hurry, progress) = Default::default();
        let shared = Arc::new(Shared {
            settings,
            queue: Arc::clone(&queue),
            services,
            backlog_warning: Once::new(),
            hurry,
            progress,
        });
        Ok(Self { task: Task::spawn(Arc::clone(&shared).keep_sending())?, queue, shared })
    }

    /// Waits for the records that are there now.
    pub(crate) async fn flush(&self) -> Result<(), Error> {
        runtime()?;
        let mut progress = self.shared.progress.subscribe();
        let flush = self.queue.begin_flush();
        self.shared.hurry.notify_waiters();
        let limit = self.shared.settings.flush_timeout;
        let drained = progress.wait_for(|()| flush.is_done());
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
        self.shared.progress.send_replace(());
    }
}

impl Drop for DeliveryWorker {
    fn drop(&mut self) {
        self.queue.close();
    }
}

impl Shared {
    async fn keep_sending(self: Arc<Self>) {
        loop {
            self.queue.not_empty().await;
            timeout(self.settings.linger, self.queue.batch_due()).await.ok();
            self.queue.begin_batch();
            while let Some(part) = self.queue.next_part() {
                self.send_until_settled(&part).await;
            }
            self.progress.send_replace(());
        }
    }

    /// Tries until the records are taken, split or refused.
    async fn send_until_settled(&self, part: &[Record]) {
        let mut backoff = self.settings.backoff.clone();
        self.warn_of_backlog();
        loop {
            self.wait_for_pace().await;
            let hurry = self.hurry.notified();
            let result = self.send(part).await;
            let too_large = result.as_ref().is_err_and(|error| error.http_status() == Some(413));
            if too_large && part.len() > 1 {
                return self.queue.split_part();
            }
            let Err(error) = self.services.note(Request::DeliverEvents, result) else {
                return self.queue.part_delivered();
            };
            if too_large || error.kind() == ErrorKind::Refused {
                return self.queue.part_refused();
            }
            timeout(backoff.next_delay(), hurry).await.ok();
        }
    }

    fn next_send_in(&self) -> Duration {
        guarded("the sender", || self.settings.sender.next_send_in()).unwrap_or_default()
    }

    fn warn_of_backlog(&self) {
        let is_held_back = !self.queue.is_urgent() && !self.next_send_in().is_zero();
        if is_held_back && self.queue.batches_waiting() >= BACKLOG {
            self.backlog_warning.call_once(|| {
                tracing::warn!(
                    "events come faster than the sender's pace, so their queue grows; if your limit at the ingestor is higher, set `Ingestor::pace`"
                );
            });
        }
    }

    async fn wait_for_pace(&self) {
        let wait = self.next_send_in();
        if !wait.is_zero() {
            timeout(wait, self.queue.becomes_urgent()).await.ok();
        }
    }

    async fn send(&self, part: &[Record]) -> Result<(), Error> {
        let sender = &self.settings.sender;
        let send = if self.queue.is_urgent() { sender.send_now(part) } else { sender.send(part) };
        let send = AssertUnwindSafe(send).catch_unwind();
        match timeout(SEND_TIMEOUT, send).await {
            Ok(Ok(result)) => result,
            Ok(Err(_)) => Err(Error::new(ErrorKind::Refused, "the sender panicked")),
            Err(_) => Err(Error::new(
                ErrorKind::Timeout,
                format_args!("no answer within {SEND_TIMEOUT:?}"),
            )),
        }
    }
}
