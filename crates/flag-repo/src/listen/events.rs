//! The listener's end.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};

use futures_core::Stream;

use super::Event;
use super::mailbox::Mailbox;

/// A [`Stream`] of events, in order. Dropping it ends the subscription.
///
/// A reader that falls more than 64 updates behind gets their net effect: one event for each flag
/// and the latest status.
#[derive(Debug)]
#[must_use = "dropping it ends the subscription"]
pub struct Events(pub(super) Arc<Mailbox>);

impl Events {
    /// The next event, or `None` once the repository is gone or the client is closed.
    pub async fn recv(&mut self) -> Option<Event> {
        poll_fn(|context| self.0.poll(context.waker())).await
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Option<Event> {
        match self.0.poll(Waker::noop()) {
            Poll::Ready(event) => event,
            Poll::Pending => None,
        }
    }

    /// Calls `callback` with each event, on a thread that lives only while events are waiting.
    /// It can block, panic or use the repository without holding up updates or other listeners.
    pub fn listen(self, callback: impl FnMut(Event) + Send + 'static) -> Subscription {
        self.0.set_callback(Box::new(callback));
        Subscription(self.0)
    }

    /// A handle with which whoever hands these events out can end them.
    pub fn closer(&self) -> Closer {
        Closer(Arc::downgrade(&self.0))
    }
}

/// Ends one stream of [`Events`] from outside.
#[derive(Debug)]
pub struct Closer(Weak<Mailbox>);

impl Closer {
    /// Gives the stream an event, which the repository's other listeners do not get.
    pub fn send(&self, event: Event) {
        if let Some(mailbox) = self.0.upgrade() {
            mailbox.deliver(vec![event]);
        }
    }

    /// Ends the stream after the events that are waiting.
    pub fn close(&self) {
        if let Some(mailbox) = self.0.upgrade() {
            mailbox.end();
        }
    }

    /// Whether the listener has gone.
    pub fn is_abandoned(&self) -> bool {
        self.0.strong_count() == 0
    }
}

impl Stream for Events {
    type Item = Event;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.0.poll(context.waker())
    }
}

/// Keeps a callback subscribed. Dropping it removes the callback; a call under way finishes.
#[derive(Debug)]
#[must_use = "dropping it removes the callback"]
pub struct Subscription(Arc<Mailbox>);

impl Drop for Subscription {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
