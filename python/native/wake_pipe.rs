//! How Rust wakes Python without calling it.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};

use pyo3::prelude::*;

use crate::fork::Origin;

/// A file descriptor that is readable from when it is rung until it is cleared. Python waits for it
/// as for any other, so signals, asyncio and gevent all work.
#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct Bell(Arc<Pipe>);

struct Pipe {
    reader: PipeReader,
    writer: PipeWriter,
    /// Whether the pipe has its byte. It never has two, so a write never blocks.
    has_rung: AtomicBool,
    origin: Origin,
}

impl Wake for Pipe {
    fn wake(self: Arc<Self>) {
        if !self.origin.is_inherited() && !self.has_rung.swap(true, Ordering::SeqCst) {
            (&self.writer).write_all(&[0]).ok();
        }
    }
}

impl Bell {
    pub(crate) fn waker(&self) -> Waker {
        Arc::clone(&self.0).into()
    }
}

#[pymethods]
impl Bell {
    #[new]
    fn new() -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        let (has_rung, origin) = Default::default();
        Ok(Self(Arc::new(Pipe { reader, writer, has_rung, origin })))
    }

    fn fileno(&self) -> RawFd {
        self.0.reader.as_raw_fd()
    }

    /// Whether it is a parent's. Greenlets, unlike threads, live on in the child of a fork.
    fn is_inherited(&self) -> bool {
        self.0.origin.is_inherited()
    }

    fn ring(&self) {
        self.waker().wake();
    }

    /// Look for news after this, not before.
    fn clear(&self) -> io::Result<()> {
        if !self.is_inherited() && self.0.has_rung.load(Ordering::SeqCst) {
            (&self.0.reader).read_exact(&mut [0])?;
            self.0.has_rung.store(false, Ordering::SeqCst);
        }
        Ok(())
    }
}
