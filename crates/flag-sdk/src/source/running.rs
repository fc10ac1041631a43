//! A source that is running: its repository, its transport's task and its cache.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::cache::Cache;
use super::handle::RepositoryHandle;
use super::remote::UserFlagCache;
use crate::task::Task;
use arc_swap::ArcSwap;
use flag_core::{Context, Inputs};
use flag_repo::{
    Description, Error, ErrorKind, MemoryRepository, Report, Repository, Snapshot, State, Status,
    Topic, Transport,
};
use futures_util::FutureExt;
use tokio::sync::watch;

pub(crate) struct RunningSource {
    pub(crate) name: String,
    pub(crate) repository: Arc<dyn Repository>,
    /// The same repository, unless it is the user's or no transport keeps it fresh.
    pub(super) own_repository: Option<Arc<MemoryRepository>>,
    /// What refreshes and pushes deliver through.
    handle: RepositoryHandle,
    /// Closes once the handle that the transport's `run` was given has been dropped.
    run_handle: watch::Receiver<()>,
    pub(super) transport: Option<Arc<dyn Transport>>,
    pub(crate) description: Description,
    pub(super) cache: Option<Cache>,
    #[cfg(feature = "redis")]
    pub(super) writer: Option<Arc<transport_redis::Writer>>,
    pub(crate) server_evaluated: bool,
    /// Whom the server evaluates the repository's flags for.
    pub(super) context: ArcSwap<Context>,
    pub(crate) users: Option<UserFlagCache>,
    warned: AtomicBool,
    /// Whether the transport can have a use for [`Transport::flags_read`].
    pub(crate) counts_reads: bool,
    pub(super) tasks: Vec<Task>,
    closed: watch::Sender<bool>,
}

impl RunningSource {
    pub(crate) fn new(name: String, repository: Arc<dyn Repository>) -> Self {
        Self {
            name,
            handle: RepositoryHandle::new(Arc::clone(&repository)),
            run_handle: watch::channel(()).1,
            repository,
            own_repository: None,
            transport: None,
            description: Description::default(),
            cache: None,
            #[cfg(feature = "redis")]
            writer: None,
            server_evaluated: false,
            context: ArcSwap::default(),
            users: None,
            warned: AtomicBool::new(false),
            counts_reads: false,
            tasks: Vec::new(),
            closed: watch::Sender::new(false),
        }
    }

    pub(super) fn start(mut self) -> Result<Self, Error> {
        let Some(transport) = self.transport.clone() else { return Ok(self) };
        let lent = self.handle.duplicate();
        self.run_handle = lent.lifetime();
        let run = Run(self.handle.duplicate());
        self.tasks.push(Task::spawn(run.run(transport, lent))?);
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

    /// The flags for an evaluation of `context`, which a server may not have been told of.
    #[inline]
    pub(crate) fn read_for(&self, context: &Context) -> Snapshot {
        if self.server_evaluated && !self.warned.load(Ordering::Relaxed) {
            self.check_context(context);
        }
        self.read()
    }

    #[cold]
    fn check_context(&self, context: &Context) {
        let is_ignored = context.iter().len() > 0 && *context != **self.context.load();
        if is_ignored && !self.warned.swap(true, Ordering::Relaxed) {
            let call = if self.users.is_some() { "for_user" } else { "set_context" };
            crate::log_while_reading(|| {
                tracing::warn!(
                    source = self.name,
                    "a call's context is ignored, since the server evaluates; use `{call}`"
                );
            });
        }
    }

    pub(crate) fn status(&self) -> Status {
        let mut status = self.repository.status();
        status.name.clone_from(&self.name);
        // With no transport to stop, the repository is not told: other clients can share it.
        if self.transport.is_none() && *self.closed.borrow() {
            status.state = State::Stopped;
        }
        status
    }

    /// Whether waiting longer for the first flags has no point.
    pub(crate) fn is_settled(&self) -> bool {
        let status = self.repository.status();
        match status.state {
            State::NotReady => refusal(&status).is_some(),
            State::Stale => {
                status.source_fault().is_some() || status.provenance == crate::Provenance::Live
            }
            // A transport can hand the repository to a task of its own, and return.
            State::Stopped if !*self.closed.borrow() => {
                status.has_flags() || self.run_handle.has_changed().is_err()
            }
            _ => true,
        }
    }

    /// Completes once the source has answered. Cached flags do if its first attempt fails.
    pub(crate) async fn settled(&self) {
        let mut events = self.repository.subscribe(Topic::Status);
        let mut run_handle = self.run_handle.clone();
        let wait = async {
            let mut held = true;
            while !self.is_settled() {
                tokio::select! {
                    event = events.recv() => if event.is_none() { break },
                    _ = run_handle.changed(), if held => held = false,
                }
            }
        };
        self.unless_closed(wait).await.ok();
    }

    /// Why there are no flags and waiting will bring none, if that is so.
    pub(crate) fn hopeless(&self) -> Option<Error> {
        self.check_open().err().or_else(|| refusal(&self.repository.status()).cloned())
    }

    pub(crate) fn check_open(&self) -> Result<(), Error> {
        match self.repository.status() {
            Status { state: State::Failed, fault, last_error, .. } => {
                Err(fault.or(last_error).unwrap_or_else(stopped))
            }
            status if status.state.is_final() || *self.closed.borrow() => Err(stopped()),
            _ => Ok(()),
        }
    }

    /// The user's own transport can fetch on demand although it has nothing to run.
    fn check_callable(&self) -> Result<(), Error> {
        let idle =
            !self.description.ends_with_run && self.repository.status().state == State::Stopped;
        if idle && !*self.closed.borrow() { Ok(()) } else { self.check_open() }
    }

    async fn unless_closed<T>(&self, work: impl Future<Output = T>) -> Result<T, Error> {
        let mut closed = self.closed.subscribe();
        tokio::select! {
            biased;
            done = work => Ok(done),
            _ = closed.wait_for(|closed| *closed) => Err(stopped()),
        }
    }

    /// The transport, if there is one and it can still be called.
    async fn callable(&self) -> Result<Option<&dyn Transport>, Error> {
        let Some(transport) = &self.transport else { return Ok(None) };
        // A task that has just been spawned gets to start, and so does the fetching itself.
        tokio::task::yield_now().await;
        self.check_callable()?;
        Ok(Some(&**transport))
    }

    pub(crate) async fn refresh(&self) -> Result<(), Error> {
        let Some(transport) = self.callable().await? else { return Ok(()) };
        self.unless_closed(transport.refresh(&self.handle)).await?
    }

    pub(crate) async fn refresh_if_due(&self) -> Result<(), Error> {
        let Some(transport) = self.callable().await? else { return Ok(()) };
        self.unless_closed(transport.refresh_if_due(&self.handle)).await?
    }

    /// Applies an update from a webhook, in order with what the transport has under way.
    #[cfg(feature = "webhook")]
    pub(crate) async fn push(&self, update: flag_repo::Update<'_>) -> Result<(), Error> {
        self.check_callable()?;
        match &self.transport {
            Some(transport) => self.unless_closed(transport.push(update, &self.handle)).await?,
            None => self.repository.apply(update).map(drop),
        }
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
        let previous = self.context.swap(context.clone().into());
        self.refresh().await?;
        // Updates that are held back would leave the new user with the last one's flags.
        if *previous != *context {
            self.repository.release();
        }
        Ok(())
    }

    /// Waits until Redis has the flags, if they are published there.
    pub(crate) async fn flush_writer(&self) -> Result<(), Error> {
        #[cfg(feature = "redis")]
        if let Some(writer) = self.writer.as_ref().filter(|_| !*self.closed.borrow()) {
            return writer.flush(&*self.repository).await;
        }
        Ok(())
    }

    pub(crate) async fn flush_cache(&self) -> Result<(), Error> {
        match &self.cache {
            Some(cache) => cache.flush().await,
            None => Ok(()),
        }
    }

    pub(crate) async fn stop(&self) {
        self.closed.send_replace(true);
        if let Some(users) = &self.users {
            users.stop().await;
        }
        for task in &self.tasks {
            task.stop().await;
        }
        if self.transport.is_some() {
            self.repository.report(Report::Stopped);
        }
    }
}

fn stopped() -> Error {
    Error::new(ErrorKind::Closed, "the source has stopped")
}

/// The fault, if it is one that a wrong key gives.
fn refusal(status: &Status) -> Option<&Error> {
    status.fault.as_ref().filter(|error| matches!(error.http_status(), Some(401 | 403)))
}

/// Ends the handles with the transport, also if that is cut short, as when its runtime shuts down.
struct Run(RepositoryHandle);

impl Run {
    async fn run(self, transport: Arc<dyn Transport>, lent: RepositoryHandle) {
        let run = AssertUnwindSafe(transport.run(Arc::new(lent))).catch_unwind().await;
        let panicked = |_| Err(Error::new(ErrorKind::Other, "the transport panicked"));
        if let Err(error) = run.unwrap_or_else(panicked) {
            self.0.report(Report::Failed(error));
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.0.end();
    }
}
