//! What the clients of one process share. The child of a fork starts with a new one.

use std::sync::{Arc, Mutex};

use arc_swap::ArcSwapOption;
use pyo3::prelude::*;
use tokio::sync::watch;

use crate::fork::Origin;
use crate::fork_gate::ForkGate;
use crate::lock;
use crate::log::LogQueue;
use crate::pending::Pending;

static CURRENT: ArcSwapOption<Process> = ArcSwapOption::const_empty();

#[derive(Default)]
pub(crate) struct Process {
    origin: Origin,
    pub(crate) log: Mutex<LogQueue>,
    /// How many clients have a thread.
    clients: watch::Sender<usize>,
    pub(crate) fork_gate: Arc<ForkGate>,
}

impl Process {
    /// The first call in a process comes before any client's thread, and with the GIL.
    pub(crate) fn current() -> Arc<Self> {
        match CURRENT.load_full() {
            Some(process) if !process.origin.is_inherited() => process,
            parents => {
                std::mem::forget(parents);
                let process = Arc::new(Self::default());
                CURRENT.store(Some(Arc::clone(&process)));
                process
            }
        }
    }

    pub(crate) fn has_clients(&self) -> bool {
        *self.clients.borrow() > 0
    }
}

/// Counts a client as running for as long as it is kept.
pub(crate) struct RunningClient(Arc<Process>);

impl RunningClient {
    pub(crate) fn new() -> Self {
        let process = Process::current();
        process.clients.send_modify(|count| *count += 1);
        Self(process)
    }
}

impl Drop for RunningClient {
    fn drop(&mut self) {
        self.0.clients.send_modify(|count| *count -= 1);
        lock(&self.0.log).wake_reader();
    }
}

/// Completes once no client has a thread, not even one that was dropped.
#[pyfunction]
pub(crate) fn all_clients_ended() -> Pending {
    let mut clients = Process::current().clients.subscribe();
    Pending::new(async move {
        clients.wait_for(|count| *count == 0).await.ok();
        Ok(None)
    })
}
