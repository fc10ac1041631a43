//! The stream that tells providers to fetch the flags again.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::Request;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep_until};

use crate::caller::Caller;
use crate::limits::HEARTBEAT;
use crate::question::parameter;
use crate::shared::{Answer, Shared};
use crate::streams::{self, Place};

const COMMENT: Bytes = Bytes::from_static(b":\n\n");

/// One caller's stream.
struct Listener {
    shared: Arc<Shared>,
    /// It stands for the token that opened the stream.
    ticket: Option<Arc<str>>,
    /// The tag of the flags that the caller has, or has been told of.
    known: Arc<str>,
    is_new: bool,
    /// By then every replica has the change, whichever one the caller's fetch goes to.
    repeat_at: Option<Instant>,
    place: Place,
}

impl Listener {
    async fn next(&mut self) -> Option<Bytes> {
        let heartbeat = Instant::now() + HEARTBEAT;
        loop {
            let mut access_changes = self.shared.access.watch();
            let caller =
                Arc::clone(self.shared.access.get().directory.with_ticket(self.ticket.as_deref())?);
            self.place.move_to(&caller.environment);
            let mut watcher = caller.environment.state.changes.watch();
            // The caller's flags can be from a replica that is ahead of this one.
            if std::mem::take(&mut self.is_new) {
                caller.catch_up(&self.known).await;
                continue;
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
                () = sleep_until(wake) => {
                    let repeats = self.repeat_at.take_if(|at| *at <= wake).is_some();
                    return Some(if repeats { self.event() } else { COMMENT });
                }
            }
        }
    }

    fn event(&self) -> Bytes {
        let data = format!(r#"{{"type":"refetchEvaluation","etag":"{}"}}"#, self.known);
        format!("id: {}\nevent: message\ndata: {data}\n\n", self.known).into()
    }
}

pub(crate) async fn stream(shared: Arc<Shared>, caller: Arc<Caller>, request: Request) -> Answer {
    let place = shared.streams.take_place(&caller.environment)?;
    // Flags can change between an answer and the connect, or during a reconnect.
    let resumed = request.headers().get("last-event-id").and_then(|id| id.to_str().ok());
    // A stream that broke can have owed its caller a repeat.
    let repeat_at = resumed.map(|_| Instant::now() + caller.environment.time_to_repeat());
    let known = match resumed.or(parameter(&request, "since")).map(Arc::from) {
        Some(known) => known,
        None => caller.tag().await,
    };
    let ticket = caller.ticket.clone();
    let listener = Listener { shared, ticket, known, is_new: true, repeat_at, place };
    let events =
        stream::unfold(listener, async |mut listener| Some((listener.next().await?, listener)));
    Ok(streams::response(stream::iter([COMMENT]).chain(events)))
}
