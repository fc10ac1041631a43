//! Keeps the clients' threads still for the moment of a fork.
//!
//! The child never touches the parent's client, but it does share the C library with it. That looks
//! hosts up under locks which a fork does not reset. And if a fork comes while glibc prepares an old
//! stack for a new thread, the child frees that stack's thread-local memory a second time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use crate::process::Process;

/// Work that takes longer is waiting for the network or the disk, or compiling, and does no harm.
const LONGEST_FORK_DELAY: Duration = Duration::from_millis(100);
const PAUSE: Duration = Duration::from_micros(100);

#[derive(Default)]
pub(crate) struct ForkGate {
    threads_at_work: AtomicUsize,
    forks_under_way: AtomicUsize,
}

impl ForkGate {
    /// Waits while the process forks.
    pub(crate) fn begin_work(&self) {
        loop {
            self.threads_at_work.fetch_add(1, Ordering::SeqCst);
            if self.forks_under_way.load(Ordering::SeqCst) == 0 {
                return;
            }
            self.end_work();
            thread::sleep(PAUSE);
        }
    }

    pub(crate) fn end_work(&self) {
        self.threads_at_work.fetch_sub(1, Ordering::SeqCst);
    }
}

/// Holds back new work, and gives what is under way a moment to end.
#[pyfunction]
pub(crate) fn before_fork() {
    let (gate, start) = (&Process::current().fork_gate, Instant::now());
    gate.forks_under_way.fetch_add(1, Ordering::SeqCst);
    while gate.threads_at_work.load(Ordering::SeqCst) > 0 && start.elapsed() < LONGEST_FORK_DELAY {
        thread::sleep(PAUSE);
    }
}

#[pyfunction]
pub(crate) fn after_fork_in_parent() {
    // The package can have been imported between the two calls.
    let one_less = |forks: usize| forks.checked_sub(1);
    let gate = &Process::current().fork_gate;
    gate.forks_under_way.fetch_update(Ordering::SeqCst, Ordering::SeqCst, one_less).ok();
}
