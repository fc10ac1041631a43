//! The task that takes batches from the queue to the sender.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Error, ErrorKind, Report, Repository};
use futures_util::FutureExt;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::queue::Queue;
use super::{Delivery, Record};
use crate::task::{Task, runtime};

const SEND_TIMEOUT: Duration = Duration::from_secs(30);

/// Dropping it counts what still waits.
pub(crate) struct DeliveryWorker {
    pub(crate) queue: Arc<Queue>,
    shared: Arc<Shared>,
    task: Task,
}

struct Shared {
    settings: Delivery,
    queue: Arc<Queue>,
    /// Where faults are reported.
    repository: Arc<dyn Repository>,
    /// Cuts a backoff short.
    hurry: Notify,
    /// Changes after each batch.
    progress: watch::Sender<()>,
}

impl DeliveryWorker {
    pub(crate) fn start(
        settings: Delivery,
        queue: Arc<Queue>,
        repository: Arc<dyn Repository>,
    ) -> Result<Self, Error> {
        let (hurry, progress) = Default::default();
        let shared =
            Arc::new(Shared { settings, queue: Arc::clone(&queue), repository, hurry, progress });
        Ok(Self { task: Task::spawn(Arc::clone(&shared).keep_sending())?, queue, shared })
    }

    /// Waits for the records that are there now.
    pub(crate) async fn flush(&self) -> Result<(), Error> {
        runtime()?;
        let mut progress = self.shared.progress.subscribe();
        let last = self.queue.make_urgent();
        self.shared.hurry.notify_waiters();
        let limit = self.shared.settings.flush_timeout;
        let drained = progress.wait_for(|()| !self.queue.has_any_up_to(last));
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

    /// Tries until the records are taken, split or refused. One outage is one report.
    async fn send_until_settled(&self, part: &[Record]) {
        let (mut backoff, mut reported) = (self.settings.backoff.clone(), false);
        loop {
            let hurry = self.hurry.notified();
            let Err(error) = self.send(part).await else { return self.queue.part_delivered() };
            let too_large = error.http_status() == Some(413);
            if too_large && part.len() > 1 {
                return self.queue.split_part();
            }
            let refused = too_large || error.kind() == ErrorKind::Refused;
            if refused || !reported {
                self.repository.report(Report::Degraded(error.at("cannot deliver events")));
                reported = true;
            }
            if refused {
                return self.queue.part_refused();
            }
            timeout(backoff.next_delay(), hurry).await.ok();
        }
    }

    async fn send(&self, part: &[Record]) -> Result<(), Error> {
        let send = AssertUnwindSafe(self.settings.sender.send(part)).catch_unwind();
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
