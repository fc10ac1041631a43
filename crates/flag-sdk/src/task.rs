//! Background work that ends with its owner.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use futures_util::FutureExt;
use tokio::runtime::Handle;
use tokio::sync::Mutex;
use tokio::task::{AbortHandle, JoinHandle};

use crate::config_error;

pub(crate) struct Task {
    abort: AbortHandle,
    join: Mutex<Option<JoinHandle<()>>>,
}

impl Task {
    pub(crate) fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Result<Self, Error> {
        let join = runtime()?.spawn(work);
        Ok(Self { abort: join.abort_handle(), join: Mutex::new(Some(join)) })
    }

    /// Completes once the work has been dropped.
    pub(crate) async fn stop(&self) {
        self.abort.abort();
        if let Some(join) = self.join.lock().await.take() {
            join.await.ok();
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.abort.abort();
    }
}

/// Runs file IO away from the runtime's workers.
pub(crate) async fn unblock<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let log = tracing::dispatcher::get_default(Clone::clone);
    let work = move || tracing::dispatcher::with_default(&log, work);
    runtime()?.spawn_blocking(work).await.map_err(|error| Error::new(ErrorKind::Other, error))?
}

pub(crate) fn runtime() -> Result<Handle, Error> {
    Handle::try_current().map_err(|_| {
        config_error("this needs a tokio runtime; without one, use the `blocking` feature")
    })
}

/// Runs the application's code for at most `limit`, and keeps its panic from the caller.
pub(crate) async fn attempt<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    runtime()?;
    match tokio::time::timeout(limit, AssertUnwindSafe(work).catch_unwind()).await {
        Ok(Ok(result)) => result,
        Ok(Err(_)) => Err(Error::new(ErrorKind::Other, "the store panicked")),
        Err(_) => Err(Error::new(ErrorKind::Timeout, format_args!("no answer within {limit:?}"))),
    }
}
