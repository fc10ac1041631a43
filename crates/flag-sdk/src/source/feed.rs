//! A source that is running: its repository, its transport's task and its cache.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use flag_core::{Context, Format, Inputs};
use flag_repo::{Error, ErrorKind, Report, Repository, Snapshot, State, Status, Topic, Transport};
use futures_util::FutureExt;

use super::cache::Cache;
use crate::task::Task;

pub(crate) struct Feed {
    pub(crate) repository: Arc<dyn Repository>,
    pub(super) transport: Option<Arc<dyn Transport>>,
    pub(super) cache: Option<Cache>,
    /// The vendor, where the source names one.
    pub(super) format: Option<Format>,
    pub(crate) server_evaluated: bool,
    /// Whether the transport can have a use for [`Transport::flags_read`].
    pub(crate) counts_reads: bool,
    task: Option<Task>,
    closed: AtomicBool,
}

impl Feed {
    pub(crate) fn new(repository: Arc<dyn Repository>) -> Self {
        Self {
            repository,
            transport: None,
            cache: None,
            format: None,
            server_evaluated: false,
            counts_reads: false,
            task: None,
            closed: AtomicBool::new(false),
        }
    }

    pub(super) fn start(mut self) -> Result<Self, Error> {
        let Some(transport) = self.transport.clone() else { return Ok(self) };
        let mut running = Running(Some(Arc::clone(&self.repository)));
        let repository = Arc::clone(&self.repository);
        self.task = Some(Task::spawn(async move {
            let run = AssertUnwindSafe(transport.run(Arc::clone(&repository))).catch_unwind().await;
            let panicked = |_| Err(Error::new(ErrorKind::Other, "the transport panicked"));
            if let Err(error) = run.unwrap_or_else(panicked) {
                repository.report(Report::Failed(error));
            }
            running.finish();
        })?);
        Ok(self)
    }

    /// The flags, for an evaluation.
    #[inline]
    pub(crate) fn read(&self) -> Snapshot {
        if self.counts_reads
            && let Some(transport) = &self.transport
        {
            transport.flags_read();
        }
        self.repository.snapshot()
    }

    pub(crate) fn is_growthbook(&self) -> bool {
        self.format.unwrap_or_else(|| self.repository.snapshot().format()) == Format::GrowthBook
    }

    /// Completes once the source has answered. Cached flags do if its first attempt fails.
    pub(crate) async fn settled(&self) {
        let mut events = self.repository.subscribe(Topic::Status);
        while !is_settled(&self.repository.status()) && events.recv().await.is_some() {}
    }

    pub(crate) fn check_open(&self) -> Result<(), Error> {
        match self.repository.status() {
            Status { state: State::Failed, last_error: Some(error), .. } => Err(error),
            status if status.state.is_final() || self.closed.load(Ordering::SeqCst) => {
                Err(Error::new(ErrorKind::Closed, "the source has stopped"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) async fn refresh(&self) -> Result<(), Error> {
        let Some(transport) = &self.transport else { return Ok(()) };
        self.check_open()?;
        let result = transport.refresh(&*self.repository).await;
        if self.closed.load(Ordering::SeqCst) {
            self.repository.report(Report::Stopped);
        }
        result
    }

    pub(crate) async fn set_context(
        &self,
        context: &Context,
        inputs: &Inputs,
    ) -> Result<(), Error> {
        if let Some(cache) = &self.cache {
            cache.freeze();
        }
        if let Some(transport) = &self.transport {
            transport.set_context(context, inputs);
        }
        self.refresh().await
    }

    pub(crate) async fn flush(&self) -> Result<(), Error> {
        match &self.cache {
            Some(cache) => cache.flush().await,
            None => Ok(()),
        }
    }

    pub(crate) async fn stop(&self) {
        self.closed.store(true, Ordering::SeqCst);
        if let Some(task) = &self.task {
            task.stop().await;
            self.repository.report(Report::Stopped);
        }
    }
}

pub(crate) fn is_settled(status: &Status) -> bool {
    match status.state {
        State::NotReady => false,
        State::Stale => status.last_error.is_some(),
        _ => true,
    }
}

/// Says so in the status if a transport is cut short, as when its runtime shuts down.
struct Running(Option<Arc<dyn Repository>>);

impl Running {
    fn finish(&mut self) {
        self.0 = None;
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(repository) = &self.0 {
            repository.report(Report::Stopped);
        }
    }
}
