//! How Rust wakes Python without calling it.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};

use flag_sdk::{Error, ErrorKind};
use pyo3::prelude::*;

use crate::error::to_exception;
use crate::fork::ProcessBound;

/// A file descriptor that is readable from when it is woken until it is cleared. Python waits for it
/// as for any other, so signals, asyncio and gevent all work.
#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct WakePipe(Arc<Shared>);

struct Shared {
    /// A forked child does not even close them, since it can have given their numbers to other files.
    ends: ProcessBound<(PipeReader, PipeWriter)>,
    descriptor: RawFd,
    /// Whether the pipe has its byte. It never has two, so a write never blocks.
    is_woken: AtomicBool,
}

impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        let was_woken = self.is_woken.swap(true, Ordering::SeqCst);
        if !was_woken && let Some((_, writer)) = self.ends.get() {
            (&*writer).write_all(&[0]).ok();
        }
    }
}

impl WakePipe {
    pub(crate) fn waker(&self) -> Waker {
        Arc::clone(&self.0).into()
    }
}

#[pymethods]
impl WakePipe {
    #[new]
    fn new(py: Python<'_>) -> PyResult<Self> {
        let no_pipe = |error| Error::new(ErrorKind::Other, error).at("cannot make a pipe");
        let (reader, writer) = io::pipe().map_err(|error| to_exception(py, no_pipe(error)))?;
        let descriptor = reader.as_raw_fd();
        let ends = ProcessBound::new((reader, writer));
        Ok(Self(Arc::new(Shared { ends, descriptor, is_woken: AtomicBool::new(false) })))
    }

    fn fileno(&self) -> RawFd {
        self.0.descriptor
    }

    /// Whether it is a parent's. Greenlets, unlike threads, live on in the child of a fork.
    fn is_inherited(&self) -> bool {
        self.0.ends.get().is_none()
    }

    fn is_woken(&self) -> bool {
        self.0.is_woken.load(Ordering::SeqCst)
    }

    fn wake(&self) {
        self.waker().wake();
    }

    /// Look for news after this, not before.
    fn clear(&self) -> io::Result<()> {
        if self.is_woken()
            && let Some((reader, _)) = self.0.ends.get()
        {
            (&*reader).read_exact(&mut [0])?;
            self.0.is_woken.store(false, Ordering::SeqCst);
        }
        Ok(())
    }
}
