//! A raw transport to which documents are pushed.

use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Report, Repository, Update};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::{JoinSet, yield_now};
use tokio::time::sleep;
use transport_testkit::{Error, Format, Guarantee, Transport, async_trait};

use crate::remote::{INTERVAL, Remote, failures, guarantees, outage};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    None,
    ReversesWhatIsQueued,
    /// The last change of a burst is still delivered last.
    SwapsTheFirstTwoInTheQueue,
    SpawnsTasksWithDifferingDelays,
    SpawnsTasksThatTakeLongerForMoreBytes,
    /// It takes only the newest of a queue, so only changes with pauses between them can race.
    SpawnsATaskForTheNewest,
    RetriesAfterYielding,
    RetriesWithoutYielding,
    RetriesEveryMillisecond,
    RetriesAtOnceUntilItHasLoaded,
    RetriesABadDocumentAtOnce,
    RetriesARefreshAtOnce,
}

#[derive(Clone)]
pub(crate) struct Listener {
    fault: Fault,
    remote: Remote,
    ignores_versions: bool,
}

impl Listener {
    pub(crate) fn new(fault: Fault, remote: Remote) -> Self {
        Self { fault, remote, ignores_versions: false }
    }

    async fn listen(&self, repository: &Arc<dyn Repository>) -> Result<(), Error> {
        let (first, mut documents) = self.remote.listen()?;
        self.apply(&first, &**repository);
        let (mut tasks, mut delays) = (JoinSet::new(), [30, 2, 14].into_iter().cycle());
        while let Some(queue) = self.next_queue(&mut documents).await {
            for document in queue {
                let delay = match self.fault {
                    Fault::SpawnsTasksWithDifferingDelays | Fault::SpawnsATaskForTheNewest => {
                        delays.next().unwrap()
                    }
                    Fault::SpawnsTasksThatTakeLongerForMoreBytes => document.len() as u64 / 100,
                    _ => {
                        self.apply(&document, &**repository);
                        continue;
                    }
                };
                let (listener, repository) = (self.clone(), Arc::clone(repository));
                tasks.spawn(async move {
                    sleep(Duration::from_millis(delay)).await;
                    listener.apply(&document, &*repository);
                });
            }
        }
        Ok(())
    }

    async fn next_queue(&self, documents: &mut UnboundedReceiver<String>) -> Option<Vec<String>> {
        let mut queue = vec![documents.recv().await?];
        queue.extend(std::iter::from_fn(|| documents.try_recv().ok()));
        match self.fault {
            Fault::ReversesWhatIsQueued => queue.reverse(),
            Fault::SwapsTheFirstTwoInTheQueue if queue.len() > 2 => queue.swap(0, 1),
            Fault::SpawnsATaskForTheNewest => queue = queue.split_off(queue.len() - 1),
            _ => {}
        }
        Some(queue)
    }

    fn apply(&self, document: &str, repository: &dyn Repository) {
        let update = match self.ignores_versions {
            true => Update::replacement(document),
            false => Update::document(document),
        };
        while repository.apply(update).is_err() && self.fault == Fault::RetriesABadDocumentAtOnce {}
    }
}

#[async_trait]
impl Transport for Listener {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        loop {
            let error = self.listen(&repository).await.err().unwrap_or_else(outage);
            repository.report(Report::Interrupted(error));
            match self.fault {
                Fault::RetriesAfterYielding => yield_now().await,
                Fault::RetriesWithoutYielding => {}
                Fault::RetriesEveryMillisecond => sleep(Duration::from_millis(1)).await,
                Fault::RetriesAtOnceUntilItHasLoaded if !repository.status().has_flags() => {}
                _ => sleep(INTERVAL).await,
            }
        }
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        loop {
            match self.remote.read() {
                Ok(document) => return repository.apply(Update::document(&document)).map(drop),
                Err(error) if self.fault != Fault::RetriesARefreshAtOnce => return Err(error),
                Err(error) => repository.report(Report::Interrupted(error)),
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn pushes_out_of_order_are_caught() {
    for fault in [
        Fault::ReversesWhatIsQueued,
        Fault::SwapsTheFirstTwoInTheQueue,
        Fault::SpawnsTasksWithDifferingDelays,
        Fault::SpawnsTasksThatTakeLongerForMoreBytes,
        Fault::SpawnsATaskForTheNewest,
    ] {
        for &format in Format::ALL {
            for ignores_versions in [false, true] {
                let new = |remote| Listener { fault, remote, ignores_versions };
                let broken = guarantees(&failures(format, new).await);
                let case = format!("{fault:?} {format} {ignores_versions}: {broken:?}");
                assert!(broken.contains(&Guarantee::KeepsOrder), "{case}");
            }
        }
    }
}

/// Checks that the scenario of `guarantee` fails, and that every failure blames the retries.
async fn assert_retries_are_blamed(fault: Fault, guarantee: Guarantee) {
    let found = failures(Format::GrowthBook, |remote| Listener::new(fault, remote)).await;
    assert!(guarantees(&found).contains(&guarantee), "{fault:?}: {found:?}");
    for failure in found {
        assert!(failure.detail.contains("a retry with no delay"), "{fault:?}: {failure}");
    }
}

#[tokio::test(start_paused = true)]
async fn retries_with_no_delay_are_caught() {
    for (fault, guarantee) in [
        (Fault::RetriesEveryMillisecond, Guarantee::BacksOff),
        (Fault::RetriesAfterYielding, Guarantee::BacksOff),
        (Fault::RetriesWithoutYielding, Guarantee::BacksOff),
        (Fault::RetriesAtOnceUntilItHasLoaded, Guarantee::StartsDuringAnOutage),
        (Fault::RetriesABadDocumentAtOnce, Guarantee::RefusesBadDocuments),
        (Fault::RetriesARefreshAtOnce, Guarantee::Refreshes),
    ] {
        assert_retries_are_blamed(fault, guarantee).await;
    }
}

#[tokio::test]
async fn retries_with_no_delay_are_caught_in_real_time() {
    for fault in [Fault::RetriesAfterYielding, Fault::RetriesWithoutYielding] {
        assert_retries_are_blamed(fault, Guarantee::BacksOff).await;
    }
}
