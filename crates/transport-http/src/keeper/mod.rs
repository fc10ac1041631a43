//! Carries out what the [`Machine`] decides. `Poller` and `Streamer` are this with a plan.
//!
//! It is public for those two crates, and is not part of the stable API.

mod clock;
mod driver;
mod link;
mod round;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use flag_core::{Context, Inputs};
use flag_repo::{Error, ErrorKind, Repository, Transport, Update, async_trait};
use tokio::sync::{Mutex, mpsc, oneshot, watch};

use self::driver::{Driver, Request, Store};
pub use self::link::{Event, Frame, Reader};
use crate::Connector;
use crate::machine::{Machine, Plan};

/// Keeps one repository fresh.
pub struct Keeper {
    connector: Connector,
    reader: Option<Reader>,
    requests: mpsc::UnboundedSender<Request>,
    /// Whoever holds this drives: `run`, or without it a caller until it has its answer.
    driver: Mutex<Driver>,
    stream_offered: watch::Sender<bool>,
    awaits_read: AtomicBool,
    process: u32,
}

impl Keeper {
    /// Polls, or with a `reader` streams.
    pub fn new(connector: Connector, reader: Option<Reader>) -> Self {
        let (requests, inbox) = mpsc::unbounded_channel();
        let machine = Machine::new(&connector, Plan::new(reader.is_none(), reader.is_some()));
        Self {
            driver: Mutex::new(Driver::new(machine, inbox, connector.audience())),
            connector,
            reader,
            requests,
            stream_offered: watch::Sender::new(false),
            awaits_read: AtomicBool::new(false),
            process: std::process::id(),
        }
    }

    /// Changes the plan.
    #[must_use]
    pub fn plan(mut self, change: impl FnOnce(&mut Plan)) -> Self {
        change(&mut self.driver.get_mut().machine.plan);
        self
    }

    /// Completes once a poll's answer has said that there is a stream.
    pub async fn stream_offered(&self) {
        self.stream_offered.subscribe().wait_for(|offered| *offered).await.ok();
    }

    async fn ask(
        &self,
        push: Option<Update<'_>>,
        repository: &dyn Repository,
    ) -> Result<(), Error> {
        if std::process::id() != self.process {
            let message = "the process has forked; create the transport in the child";
            return Err(Error::new(ErrorKind::Closed, message));
        }
        let (reply, answer) = oneshot::channel();
        let push = push.map(|update| (update.kind, Bytes::copy_from_slice(update.bytes)));
        self.requests.send(Request::Call(push, reply)).ok();
        let drive = async {
            loop {
                self.driver.lock().await.drive(self, Store::Lent(repository)).await.ok();
            }
        };
        tokio::select! {
            biased;
            answer = answer => answer.map_err(|error| Error::new(ErrorKind::Other, error))?,
            never = drive => never,
        }
    }
}

#[async_trait]
impl Transport for Keeper {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        self.driver.lock().await.drive(self, Store::Shared(&repository)).await
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.ask(None, repository).await
    }

    async fn push(&self, update: Update<'_>, repository: &dyn Repository) -> Result<(), Error> {
        self.ask(Some(update), repository).await
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.connector.set_context(context, inputs)
    }

    fn flags_read(&self) {
        // The load comes first so that readers do not write to memory that they share.
        let awaited = &self.awaits_read;
        if awaited.load(Ordering::Relaxed) && awaited.swap(false, Ordering::Relaxed) {
            self.requests.send(Request::Read).ok();
        }
    }
}

impl fmt::Debug for Keeper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.connector.fmt(f)
    }
}
