//! The thread that runs one client's tasks.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use flag_sdk::{Client, ClientBuilder, Error, ErrorKind};
use futures_util::FutureExt;
use futures_util::future::Shared;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::oneshot;

use crate::error::closed;
use crate::fork_gate::ForkGate;
use crate::lock;
use crate::pending::{Outcome, Pending};
use crate::process::{Process, RunningClient};

/// Dropping it closes the client in the background, and the thread then ends.
pub(crate) struct Worker {
    client: Client,
    runtime: Handle,
    /// Dropping this lets the thread begin.
    start: Mutex<Option<mpsc::Sender<()>>>,
    /// Dropping this has the thread close the client.
    stop: Mutex<Option<oneshot::Sender<()>>>,
    /// It closes once the thread has done that.
    ended: Shared<oneshot::Receiver<()>>,
}

impl Worker {
    /// Builds the client, whose sources fetch nothing until [`start`](Self::start).
    pub(crate) fn build(builder: ClientBuilder) -> Result<(Client, Self), Error> {
        let no_thread = |error| Error::new(ErrorKind::Other, error).at("cannot start a thread");
        if !can_enter_runtime() {
            return Err(Error::new(ErrorKind::Closed, "the process is ending"));
        }
        let running = RunningClient::new();
        let gate = Arc::clone(&Process::current().fork_gate);
        let runtime = new_runtime(&gate).map_err(no_thread)?;
        let handle = runtime.handle().clone();
        let client = {
            let _entered = handle.enter();
            builder.build().map_err(|error| error.at("`sources` of Client"))?
        };

        let (start, started) = mpsc::channel();
        let (stop, stopped) = oneshot::channel();
        let (alive, ended) = oneshot::channel();
        let its_client = client.clone();
        let work = move || {
            started.recv().ok();
            gate.begin_work();
            runtime.block_on(close_when(stopped, its_client));
            // A plain drop would wait for a look-up of a host, which has no time limit.
            runtime.shutdown_background();
            gate.end_work();
            drop((running, alive));
        };
        thread::Builder::new().name("flag-sdk".to_owned()).spawn(work).map_err(no_thread)?;

        let (start, stop) = (Mutex::new(Some(start)), Mutex::new(Some(stop)));
        Ok((client.clone(), Self { client, runtime: handle, start, stop, ended: ended.shared() }))
    }

    pub(crate) fn start(&self) {
        lock(&self.start).take();
    }

    pub(crate) fn stop(&self) {
        lock(&self.stop).take();
        self.start();
    }

    /// Completes once the client is closed, also if that is because it was dropped.
    pub(crate) fn ended(&self) -> Pending {
        Pending::new(self.ended.clone().map(|_| Ok(None)))
    }

    pub(crate) fn is_stopped(&self) -> bool {
        lock(&self.stop).is_none()
    }

    /// Runs `work` on the thread, unless it turns out to have nothing to wait for.
    pub(crate) fn run<F>(&self, work: impl FnOnce(Client) -> F) -> Pending
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        // The caller has the GIL, so nobody stops the runtime between this and the first poll.
        if self.is_stopped() {
            return Pending::done(Err(closed()));
        }
        let mut work = work(self.client.clone()).boxed();
        if can_enter_runtime() {
            let _entered = self.runtime.enter();
            if let Some(outcome) = (&mut work).now_or_never() {
                return Pending::done(outcome);
            }
        }
        let (mut reply, answer) = oneshot::channel();
        self.runtime.spawn(async move {
            tokio::select! {
                outcome = work => drop(reply.send(outcome)),
                () = reply.closed() => {}
            }
        });
        Pending::new(async { answer.await.unwrap_or_else(|_| Err(closed())) })
    }
}

fn can_enter_runtime() -> bool {
    !Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed())
}

/// Its own thread is at work unless it is parked. The others live only while they have work.
fn new_runtime(gate: &Arc<ForkGate>) -> std::io::Result<Runtime> {
    let calling = |method: fn(&ForkGate)| {
        let gate = Arc::clone(gate);
        move || method(&gate)
    };
    Builder::new_current_thread()
        .enable_all()
        .on_thread_unpark(calling(ForkGate::begin_work))
        .on_thread_park(calling(ForkGate::end_work))
        .thread_name("flag-sdk-task")
        .thread_keep_alive(Duration::ZERO)
        .on_thread_start(calling(ForkGate::begin_work))
        .on_thread_stop(calling(ForkGate::end_work))
        .build()
}

async fn close_when(stopped: oneshot::Receiver<()>, client: Client) {
    stopped.await.ok();
    if let Err(error) = client.close().await {
        tracing::warn!(%error, "the client has closed before all was saved and delivered");
    }
}
