//! One listener's events.

use std::sync::Mutex;
use std::task::{Context, Poll};

use flag_sdk::{ChangeKind, Event};
use futures_util::StreamExt;
use pyo3::exceptions::PyEOFError;
use pyo3::prelude::*;

use crate::bell::Bell;
use crate::fork::ProcessBound;
use crate::lock;
use crate::results::StatusFields;

#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct Events(ProcessBound<Mutex<flag_sdk::Events>>);

#[derive(IntoPyObject)]
#[allow(clippy::large_enum_variant, reason = "each is converted at once")]
enum EventFields {
    Flag { key: String, kind: &'static str },
    Status(StatusFields),
}

impl Events {
    pub(crate) fn new(events: flag_sdk::Events) -> Self {
        Self(ProcessBound::new(Mutex::new(events)))
    }
}

#[pymethods]
impl Events {
    /// The next event. With none waiting, `bell` rings for the next. After the last it raises
    /// `EOFError`.
    fn poll(&self, bell: &Bell) -> PyResult<Option<EventFields>> {
        let ended = || PyEOFError::new_err("there are no more events");
        let mut events = lock(self.0.get().ok_or_else(ended)?);
        loop {
            match events.poll_next_unpin(&mut Context::from_waker(&bell.waker())) {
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
