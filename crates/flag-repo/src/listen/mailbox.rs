//! Hands one listener its events, by waking its task or by starting a thread for its callback.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Poll, Waker};
use std::{fmt, mem, thread};

use super::Event;
use super::backlog::Backlog;
use crate::lock;

type Callback = Box<dyn FnMut(Event) + Send>;

#[derive(Default)]
pub(super) struct Mailbox(Mutex<Inner>);

#[derive(Default)]
struct Inner {
    backlog: Backlog,
    waker: Option<Waker>,
    /// Absent while a thread is calling it.
    callback: Option<Callback>,
    draining: bool,
    ended: bool,
}

impl Mailbox {
    pub(super) fn deliver(self: &Arc<Self>, update: Vec<Event>) {
        let mut inner = lock(&self.0);
        if !update.is_empty() && !inner.ended {
            inner.backlog.push(update);
            self.notify(inner);
        }
    }

    /// No more events will come.
    pub(super) fn end(self: &Arc<Self>) {
        let mut inner = lock(&self.0);
        inner.ended = true;
        let idle = !inner.draining && inner.backlog.is_empty();
        // The callback is dropped outside the lock, since it can own anything.
        let _callback = inner.callback.take_if(|_| idle);
        self.notify(inner);
    }

    /// No more events are wanted.
    pub(super) fn cancel(&self) {
        // The callback is dropped outside the lock, since it can own anything.
        let old = mem::replace(&mut *lock(&self.0), Inner { ended: true, ..Inner::default() });
        drop(old);
    }

    pub(super) fn poll(&self, waker: &Waker) -> Poll<Option<Event>> {
        let mut inner = lock(&self.0);
        match inner.backlog.pop() {
            None if !inner.ended => {
                inner.waker = Some(waker.clone());
                Poll::Pending
            }
            next => Poll::Ready(next),
        }
    }

    pub(super) fn set_callback(self: &Arc<Self>, callback: Callback) {
        let mut inner = lock(&self.0);
        if !(inner.ended && inner.backlog.is_empty()) {
            inner.callback = Some(callback);
            self.notify(inner);
        }
    }

    fn notify(self: &Arc<Self>, mut inner: MutexGuard<'_, Inner>) {
        if inner.callback.is_some() && !inner.draining && !inner.backlog.is_empty() {
            let mailbox = Arc::clone(self);
            let thread = thread::Builder::new().name("flag-listener".to_owned());
            match thread.spawn(move || mailbox.drain()) {
                Ok(_) => inner.draining = true,
                Err(error) => tracing::warn!(%error, "a listener must wait for the next event"),
            }
        }
        let waker = inner.waker.take();
        drop(inner);
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    fn drain(&self) {
        let Some(mut callback) = lock(&self.0).callback.take() else { return };
        loop {
            let mut inner = lock(&self.0);
            let Some(event) = inner.backlog.pop() else {
                if !inner.ended {
                    (inner.callback, inner.draining) = (Some(callback), false);
                }
                return;
            };
            drop(inner);
            if catch_unwind(AssertUnwindSafe(|| callback(event))).is_err() {
                tracing::error!("a flag listener panicked");
            }
        }
    }
}

impl fmt::Debug for Mailbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mailbox").finish_non_exhaustive()
    }
}
