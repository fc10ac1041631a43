//! The stream that tells providers to fetch the flags again.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::http::header;
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::changes::Watcher;
use crate::limits::HEARTBEAT;
use crate::question::parameter;
use crate::refusal::{Cause, Refusal};
use crate::shared::{Answer, Shared};
use crate::streams::Place;

const COMMENT: &str = ":\n\n";

/// One caller's stream.
struct Listener {
    shared: Arc<Shared>,
    watcher: Watcher,
    /// The tag of the flags that the caller has, or has been told of.
    known: Arc<str>,
    is_new: bool,
    /// By then every replica has the change, whichever one the caller's fetch goes to.
    repeat_at: Option<Instant>,
    /// It stands for the token that opened the stream.
    ticket: Option<Arc<str>>,
    token_changes: watch::Receiver<()>,
    _place: Place,
}

impl Listener {
    async fn next(&mut self) -> Option<String> {
        let Shared { access, changes, streams, .. } = &*self.shared;
        // The caller's flags can be from a replica that is ahead of this one.
        if std::mem::take(&mut self.is_new) {
            changes.catch_up(&self.known).await;
        }
        let heartbeat = Instant::now() + HEARTBEAT;
        loop {
            let tag = changes.tag().await;
            if !access.tokens.allow_stream(self.ticket.as_deref()) {
                return None;
            }
            if tag != self.known {
                (self.known, self.repeat_at) = (tag, Some(Instant::now() + streams.repeat_after));
                return Some(self.event());
            }
            let wake = self.repeat_at.map_or(heartbeat, |at| at.min(heartbeat));
            tokio::select! {
                changed = self.watcher.changed() => changed?,
                changed = self.token_changes.changed() => changed.ok()?,
                () = streams.ended() => return None,
                () = sleep_until(wake) => {
                    let repeats = self.repeat_at.take_if(|at| *at <= wake).is_some();
                    return Some(if repeats { self.event() } else { COMMENT.to_owned() });
                }
            }
        }
    }

    fn event(&self) -> String {
        let data = format!(r#"{{"type":"refetchEvaluation","etag":"{}"}}"#, self.known);
        format!("id: {}\nevent: message\ndata: {data}\n\n", self.known)
    }
}

pub(crate) async fn stream(shared: Arc<Shared>, request: Request) -> Answer {
    let Shared { access, changes, streams, .. } = &*shared;
    let Some(_place) = streams.take_place() else {
        streams.warn_of_no_room();
        let why = format_args!("the limit of {} open streams is reached", streams.limit());
        return Err(Refusal::new(Cause::StreamsFull, why));
    };
    let (ticket, token_changes) = (access.tokens.ticket_of_stream(&request), access.tokens.watch());
    let watcher = changes.watch();
    // Flags can change between an answer and the connect, or during a reconnect.
    let resumed = request.headers().get("last-event-id").and_then(|id| id.to_str().ok());
    // A stream that broke can have owed its caller a repeat.
    let repeat_at = resumed.map(|_| Instant::now() + streams.repeat_after);
    let known = match resumed.or(parameter(&request, "since")).map(Arc::from) {
        Some(known) => known,
        None => changes.tag().await,
    };
    let listener =
        Listener { shared, watcher, known, is_new: true, repeat_at, ticket, token_changes, _place };
    let events =
        stream::unfold(listener, async |mut listener| Some((listener.next().await?, listener)));
    let body = stream::iter([COMMENT.to_owned()]).chain(events).map(Ok::<_, Infallible>);
    let headers =
        [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-store")];
    // nginx would hold the events back.
    Ok((headers, [("x-accel-buffering", "no")], Body::from_stream(body)).into_response())
}
