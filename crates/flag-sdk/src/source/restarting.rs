//! A vendor's source that is started afresh when it has ended.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwap;
use flag_core::{Context, Inputs};
use flag_repo::{
    Description, Error, ErrorKind, Report, Repository, Transport, Update, async_trait,
};
use tokio::time::{Instant, sleep};
use transport_core::Backoff;

type NewTransport = dyn Fn() -> Result<Arc<dyn Transport>, Error> + Send + Sync;

/// Runs one transport after another. A new one knows nothing of what ended the last.
///
/// Its repository must [ignore their ends](super::handle::RepositoryHandle::ignore_ends).
pub(super) struct Restarting {
    new_transport: Box<NewTransport>,
    backoff: Backoff,
    current: ArcSwap<Attempt>,
}

struct Attempt {
    transport: Arc<dyn Transport>,
    /// The sum of the earlier transports' change counts.
    earlier_changes: u64,
    /// Why it has ended, once it has.
    end: OnceLock<Error>,
}

impl Restarting {
    pub(super) fn new(
        backoff: Backoff,
        new_transport: impl Fn() -> Result<Arc<dyn Transport>, Error> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let first =
            Attempt { transport: new_transport()?, earlier_changes: 0, end: OnceLock::new() };
        Ok(Self {
            new_transport: Box::new(new_transport),
            backoff,
            current: ArcSwap::from_pointee(first),
        })
    }

    /// Between an end and the next start, callers cause no request.
    fn running(&self) -> Result<Arc<dyn Transport>, Error> {
        let attempt = self.current.load();
        match attempt.end.get() {
            Some(end) => Err(end.clone()),
            None => Ok(Arc::clone(&attempt.transport)),
        }
    }
}

#[async_trait]
impl Transport for Restarting {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let mut backoff = self.backoff.clone();
        loop {
            let attempt = self.current.load_full();
            let (started, last_update) = (Instant::now(), repository.status().last_update);
            let outcome = attempt.transport.run(Arc::clone(&repository)).await;
            // Flags alone do not show that the source has worked, since even a 236 comes with them.
            let brought_flags = repository.status().last_update != last_update;
            let has_worked = brought_flags && started.elapsed() >= backoff.first();
            if has_worked {
                backoff.reset();
            }
            let cause = match outcome {
                Ok(()) => Error::new(ErrorKind::Server, "the server has asked us to stop"),
                Err(error) => error,
            };
            let wait = backoff.next_delay().max(cause.retry_after().unwrap_or(Duration::ZERO));
            let end = cause.at(format_args!("the source has ended, and starts again in {wait:?}"));
            attempt.end.set(end.clone()).ok();
            report_end(&*repository, end);

            sleep(wait).await;
            self.current.store(Arc::new(Attempt {
                transport: (self.new_transport)()?,
                earlier_changes: self.change_count(),
                end: OnceLock::new(),
            }));
        }
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.running()?.refresh(repository).await
    }

    async fn refresh_if_due(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.running()?.refresh_if_due(repository).await
    }

    async fn push(&self, update: Update<'_>, repository: &dyn Repository) -> Result<(), Error> {
        self.running()?.push(update, repository).await
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.current.load().transport.set_context(context, inputs)
    }

    fn flags_read(&self) {
        self.current.load().transport.flags_read();
    }

    fn describe(&self) -> Description {
        self.current.load().transport.describe()
    }

    fn change_count(&self) -> u64 {
        let attempt = self.current.load();
        attempt.earlier_changes + attempt.transport.change_count()
    }

    fn suspect_lag(&self) {
        self.current.load().transport.suspect_lag();
    }
}

/// The repository warns only of an outage's first fault, and each end is to be in the log.
fn report_end(repository: &dyn Repository, end: Error) {
    let status = repository.status();
    if status.source_fault().is_some() {
        tracing::warn!(source = status.name, error = %end, "a flag source has ended");
    }
    repository.report(Report::Interrupted(end));
}
