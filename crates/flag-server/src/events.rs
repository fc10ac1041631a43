//! A stream that tells a caller to ask for its flags again.

use std::future::pending;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::Request;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::caller::Caller;
use crate::limits::HEARTBEAT;
use crate::question::parameter;
use crate::relay::feed::Latest;
use crate::shared::{Answer, Shared};
use crate::streams::{self, Place};

/// How one protocol says it.
pub(crate) struct Wording {
    pub(crate) opening: &'static str,
    pub(crate) heartbeat: &'static str,
    /// The event for the flags with this tag.
    pub(crate) event: fn(&str) -> String,
    /// Whether the stream is the relay's, which says when its flags are stale.
    pub(crate) has_relay_notes: bool,
}

const OFREP: Wording =
    Wording { opening: ":\n\n", heartbeat: ":\n\n", event: refetch_event, has_relay_notes: false };

fn refetch_event(tag: &str) -> String {
    let data = format!(r#"{{"type":"refetchEvaluation","etag":"{tag}"}}"#);
    format!("id: {tag}\nevent: message\ndata: {data}\n\n")
}

pub(crate) async fn stream(shared: Arc<Shared>, caller: Arc<Caller>, request: Request) -> Answer {
    let place = shared.streams.take_place(&caller.environment)?;
    let mut listener = Listener::new(shared, &caller, &OFREP, place).await;
    // Flags can change between an answer and the connect, or during a reconnect.
    let resumed = request.headers().get("last-event-id").and_then(|id| id.to_str().ok());
    if let Some(known) = resumed.or(parameter(&request, "since")) {
        (listener.known, listener.may_be_ahead) = (known.into(), true);
    }
    // A stream that broke can have owed its caller a repeat.
    listener.repeat_at = resumed.map(|_| Instant::now() + caller.environment.time_to_repeat());
    Ok(listener.into_response())
}

/// One caller's stream.
pub(crate) struct Listener {
    shared: Arc<Shared>,
    wording: &'static Wording,
    /// It stands for the token that opened the stream.
    ticket: Option<Arc<str>>,
    /// The tag of the flags that the caller has, or has been told of.
    known: Arc<str>,
    /// Whether those flags can be from a replica that is ahead of this one.
    may_be_ahead: bool,
    /// By then every replica has the change, whichever one the caller's fetch goes to.
    repeat_at: Option<Instant>,
    has_said_stale: bool,
    place: Place,
}

impl Listener {
    /// A stream for a caller who has the flags as they are now.
    pub(crate) async fn new(
        shared: Arc<Shared>,
        caller: &Caller,
        wording: &'static Wording,
        place: Place,
    ) -> Self {
        Self {
            shared,
            wording,
            ticket: caller.ticket.clone(),
            known: caller.tag().await,
            may_be_ahead: false,
            repeat_at: None,
            has_said_stale: false,
            place,
        }
    }

    pub(crate) fn into_response(self) -> Response {
        let opening = stream::iter([self.wording.opening.into()]);
        let events = stream::unfold(self, async |mut it| Some((it.next().await?, it)));
        streams::response(opening.chain(events))
    }

    async fn next(&mut self) -> Option<Bytes> {
        let heartbeat = Instant::now() + HEARTBEAT;
        loop {
            let mut access_changes = self.shared.access.watch();
            let caller = self.caller()?;
            self.place.move_to(&caller.environment);
            if std::mem::take(&mut self.may_be_ahead) {
                caller.catch_up(&self.known).await;
                continue;
            }
            let (mut watcher, mut relay) = (caller.environment.state.changes.watch(), None);
            if self.wording.has_relay_notes {
                let latest = relay.insert(caller.environment.feed()?.watch());
                if let Some(note) = self.new_note(&latest.borrow_and_update()) {
                    return Some(note);
                }
            }
            let tag = caller.tag().await;
            if tag != self.known {
                self.known = tag;
                self.repeat_at = Some(Instant::now() + caller.environment.time_to_repeat());
                return Some(self.event());
            }
            let wake = self.repeat_at.map_or(heartbeat, |at| at.min(heartbeat));
            tokio::select! {
                // A client is closed once another has taken its place, which is not the stream's end.
                biased;
                () = self.shared.streams.ended() => return None,
                changed = access_changes.changed() => changed.ok()?,
                changed = watcher.changed() => changed?,
                changed = next_change(relay) => changed?,
                () = sleep_until(wake) => {
                    let repeats = self.repeat_at.take_if(|at| *at <= wake).is_some();
                    return Some(if repeats { self.event() } else { self.wording.heartbeat.into() });
                }
            }
        }
    }

    /// Whom the stream's token now stands for, if it is still in force.
    fn caller(&self) -> Option<Arc<Caller>> {
        self.shared.access.get().directory.with_ticket(self.ticket.as_deref()).cloned()
    }

    fn new_note(&mut self, latest: &Latest) -> Option<Bytes> {
        let offer = latest.offer.as_ref().filter(|offer| offer.is_stale != self.has_said_stale)?;
        self.has_said_stale = offer.is_stale;
        Some(offer.note_as_comment())
    }

    fn event(&self) -> Bytes {
        (self.wording.event)(&self.known).into()
    }
}

async fn next_change(relay: Option<watch::Receiver<Latest>>) -> Option<()> {
    match relay {
        Some(mut relay) => relay.changed().await.ok(),
        None => pending().await,
    }
}
