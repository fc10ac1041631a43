//! Small helpers that keep faults from becoming panics.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use flag_repo::{Error, ErrorKind};

pub(crate) fn config_error(message: impl Display) -> Error {
    Error::new(ErrorKind::Config, message)
}

/// No lock here is held across a step that could leave its data half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs the application's code, and keeps its panic from the caller.
pub(crate) fn guarded<T>(what: &str, call: impl FnOnce() -> T) -> Option<T> {
    let result = catch_unwind(AssertUnwindSafe(call));
    if result.is_err() {
        log_while_reading(|| tracing::error!("{what} panicked"));
    }
    result.ok()
}

/// A file's content, unless it is past `limit`.
pub(crate) fn read_file(path: &Path, limit: usize) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let error = match File::open(path)
        .and_then(|it| it.take(limit as u64 + 1).read_to_end(&mut bytes))
    {
        Ok(size) if size <= limit => return Ok(bytes),
        Ok(_) => {
            Error::new(ErrorKind::TooLarge, format!("it is larger than the limit of {limit} bytes"))
        }
        Err(error) => Error::new(ErrorKind::Storage, error),
    };
    Err(error.at(path.display()))
}

/// Runs `log` during an evaluation. That can be within a callback of Sentry's, where a log line
/// that goes to Sentry would block for ever.
#[inline]
pub(crate) fn log_while_reading(log: impl FnOnce()) {
    #[cfg(feature = "sentry")]
    crate::telemetry::sentry::hubs::log_past_locked_hub(log);
    #[cfg(not(feature = "sentry"))]
    log();
}
