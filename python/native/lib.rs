//! The private module `flag_sdk._native`, over the public API of `flag-sdk`.
//!
//! Nothing here runs Python code, keeps a Python object or releases the GIL, and only `before_fork`
//! waits. It takes and returns plain data, and makes a `WakePipe` readable when there is news. So no
//! Rust thread needs the interpreter, the garbage collector sees every cycle, and no thread has Rust
//! on its stack when Python ends it, which would crash the process.
//!
//! uWSGI runs Python's exit handlers after the thread's thread-local values have been destroyed. So
//! what Python calls must work without them.

mod client;
mod error;
mod events;
mod fork;
mod fork_gate;
mod json;
mod log;
mod pending;
mod process;
mod results;
mod settings;
mod test_flags;
mod typed;
mod user;
mod wake_pipe;
mod worker;

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;

/// The native part of `flag_sdk`. It is private.
#[pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use crate::client::Client;
    #[pymodule_export]
    use crate::error::Error;
    #[pymodule_export]
    use crate::events::Events;
    #[pymodule_export]
    use crate::fork_gate::{after_fork_in_parent, before_fork};
    #[pymodule_export]
    use crate::json::check_plain;
    #[pymodule_export]
    use crate::log::{claim_log, log_needs_reader, release_log, take_log};
    #[pymodule_export]
    use crate::pending::Pending;
    #[pymodule_export]
    use crate::test_flags::TestFlags;
    #[pymodule_export]
    use crate::user::{Loaded, User};
    #[pymodule_export]
    use crate::wake_pipe::WakePipe;

    #[pymodule_init]
    fn init(py: pyo3::Python<'_>) -> pyo3::PyResult<()> {
        // The empty set is built at first use, under a lock that a fork must not find held.
        flag_sdk::Snapshot::default().is_empty();
        crate::results::convert_one_of_each(py)?;
        // It comes last, so that the application's log has nothing from the steps above.
        crate::log::install();
        Ok(())
    }
}

/// No lock here is held across a step that could leave its data half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
