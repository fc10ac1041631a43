//! One listener's events.

use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll, Waker};

use flag_sdk::{ChangeKind, Event};
use futures_util::StreamExt;
use futures_util::stream::Peekable;
use pyo3::exceptions::PyEOFError;
use pyo3::prelude::*;

use crate::fork::ProcessBound;
use crate::lock;
use crate::results::EventFields;
use crate::wake_pipe::WakePipe;

#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct Events {
    stream: ProcessBound<Mutex<Peekable<flag_sdk::Events>>>,
    waker: Waker,
}

impl Events {
    /// `pipe` is woken for the first event, even if no thread has asked for one yet.
    pub(crate) fn new(events: flag_sdk::Events, pipe: &WakePipe) -> Self {
        let (mut stream, waker) = (events.peekable(), pipe.waker());
        if Pin::new(&mut stream).poll_peek(&mut Context::from_waker(&waker)).is_ready() {
            waker.wake_by_ref();
        }
        Self { stream: ProcessBound::new(Mutex::new(stream)), waker }
    }
}

#[pymethods]
impl Events {
    /// The next event. With none waiting, the pipe is woken for the next. After the last it raises
    /// `EOFError`.
    fn poll(&self) -> PyResult<Option<EventFields>> {
        let ended = || PyEOFError::new_err("there are no more events");
        let mut events = lock(self.stream.get().ok_or_else(ended)?);
        loop {
            match events.poll_next_unpin(&mut Context::from_waker(&self.waker)) {
                Poll::Pending => return Ok(None),
                Poll::Ready(None) => return Err(ended()),
                Poll::Ready(Some(Event::Status(status))) => {
                    return Ok(Some(EventFields::Status(status.into())));
                }
                Poll::Ready(Some(Event::Flag(event))) => {
                    let kind = match event.kind {
                        ChangeKind::Added => "added",
                        ChangeKind::Removed => "removed",
                        _ => "updated",
                    };
                    return Ok(Some(EventFields::Flag { key: event.key, kind }));
                }
                // A kind of event that this module does not know.
                Poll::Ready(Some(_)) => {}
            }
        }
    }
}
