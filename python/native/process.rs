//! What the clients of one process share. The child of a fork starts with a new one.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwapOption;

use crate::fork::Origin;
use crate::fork_gate::ForkGate;
use crate::lock;
use crate::log::LogQueue;

static CURRENT: ArcSwapOption<Process> = ArcSwapOption::const_empty();

#[derive(Default)]
pub(crate) struct Process {
    origin: Origin,
    pub(crate) log: Mutex<LogQueue>,
    /// How many clients have a thread.
    clients: AtomicUsize,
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
        self.clients.load(Ordering::SeqCst) > 0
    }
}

/// Counts a client as running for as long as it is kept.
pub(crate) struct RunningClient(Arc<Process>);

impl RunningClient {
    pub(crate) fn new() -> Self {
        let process = Process::current();
        process.clients.fetch_add(1, Ordering::SeqCst);
        Self(process)
    }
}

impl Drop for RunningClient {
    fn drop(&mut self) {
        self.0.clients.fetch_sub(1, Ordering::SeqCst);
        lock(&self.0.log).wake_reader();
    }
}
