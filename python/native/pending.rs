//! Work that Python waits for.

use std::sync::Mutex;
use std::task::{Context, Poll, Waker};

use flag_sdk::{Error, UserFlags};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, MaybeDone, maybe_done};
use pyo3::prelude::*;

use crate::error::{forked, to_exception};
use crate::fork::ProcessBound;
use crate::lock;
use crate::user::Loaded;
use crate::wake_pipe::WakePipe;

/// Only the loading of a user has a value.
pub(crate) type Outcome = Result<Option<UserFlags>, Error>;

/// A result that has yet to come. Dropping it gives the work up.
#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct Pending(ProcessBound<Mutex<MaybeDone<BoxFuture<'static, Outcome>>>>);

impl Pending {
    /// Python's thread polls `outcome`, so that must need no runtime.
    pub(crate) fn new(outcome: impl Future<Output = Outcome> + Send + 'static) -> Self {
        Self(ProcessBound::new(Mutex::new(maybe_done(outcome.boxed()))))
    }

    pub(crate) fn done(outcome: Outcome) -> Self {
        Self::new(std::future::ready(outcome))
    }
}

#[pymethods]
impl Pending {
    /// Whether the result is there. If it is not, `pipe` is woken when that may have changed.
    #[pyo3(signature = (pipe = None))]
    fn poll(&self, pipe: Option<&WakePipe>) -> bool {
        let Some(outcome) = self.0.get() else { return true };
        let waker = pipe.map_or_else(|| Waker::noop().clone(), WakePipe::waker);
        lock(outcome).poll_unpin(&mut Context::from_waker(&waker)) == Poll::Ready(())
    }

    /// Call it once, after `poll` has returned true.
    fn result(&self, py: Python<'_>) -> PyResult<Option<Loaded>> {
        let outcome = self.0.get().and_then(|it| std::pin::Pin::new(&mut *lock(it)).take_output());
        match outcome.unwrap_or_else(|| Err(forked())) {
            Ok(user) => Ok(user.map(Loaded::new)),
            Err(error) => Err(to_exception(py, error)),
        }
    }
}
