//! The stream that tells providers to fetch the flags again.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use futures_util::{StreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, sleep_until};

use crate::changes::Watcher;
use crate::limits::HEARTBEAT;
use crate::message::Refusal;
use crate::question::parameter;
use crate::routes::{Answer, Shared};

const COMMENT: &str = ":\n\n";
/// Time for the slowest replica's fetch, after its interval.
const FETCH_MARGIN: Duration = Duration::from_secs(1);

pub(crate) struct Streams {
    places: Arc<Semaphore>,
    limit: usize,
    ending: watch::Sender<bool>,
    repeat_after: Duration,
}

impl Streams {
    pub(crate) fn new(limit: usize, poll_interval: Duration) -> Self {
        let limit = limit.min(Semaphore::MAX_PERMITS);
        // Polls are spread by up to a tenth of their interval.
        let repeat_after =
            poll_interval.min(Duration::from_secs(86_400)).mul_f64(1.1) + FETCH_MARGIN;
        Self {
            places: Arc::new(Semaphore::new(limit)),
            limit,
            ending: watch::Sender::new(false),
            repeat_after,
        }
    }

    pub(crate) fn open(&self) -> usize {
        self.limit - self.places.available_permits()
    }

    pub(crate) fn have_room(&self) -> bool {
        self.places.available_permits() > 0
    }

    pub(crate) fn end(&self) {
        self.ending.send_replace(true);
    }
}

/// One caller's stream.
struct Listener {
    shared: Arc<Shared>,
    watcher: Watcher,
    /// The tag of the flags that the caller has, or has been told of.
    known: Arc<str>,
    is_new: bool,
    /// By then every replica has the change, whichever one the caller's fetch goes to.
    repeat_at: Option<Instant>,
    _place: OwnedSemaphorePermit,
}

impl Listener {
    async fn next(&mut self) -> Option<String> {
        let Shared { changes, streams, .. } = &*self.shared;
        // The caller's flags can be from a replica that is ahead of this one.
        if std::mem::take(&mut self.is_new) {
            changes.catch_up(&self.known).await;
        }
        let (heartbeat, mut ending) = (Instant::now() + HEARTBEAT, streams.ending.subscribe());
        loop {
            let tag = changes.tag().await;
            if tag != self.known {
                (self.known, self.repeat_at) = (tag, Some(Instant::now() + streams.repeat_after));
                return Some(self.event());
            }
            let wake = self.repeat_at.map_or(heartbeat, |at| at.min(heartbeat));
            tokio::select! {
                changed = self.watcher.changed() => changed?,
                _ = async { ending.wait_for(|ending| *ending).await.is_ok() } => return None,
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
    let Shared { changes, streams, .. } = &*shared;
    let _place = Arc::clone(&streams.places).try_acquire_owned().map_err(|_| {
        let why = format_args!("the limit of {} open streams is reached", streams.limit);
        Refusal::new(StatusCode::TOO_MANY_REQUESTS, why)
    })?;
    let watcher = changes.watch();
    // Flags can change between an answer and the connect, or during a reconnect.
    let resumed = request.headers().get("last-event-id").and_then(|id| id.to_str().ok());
    // A stream that broke can have owed its caller a repeat.
    let repeat_at = resumed.map(|_| Instant::now() + streams.repeat_after);
    let known = match resumed.or(parameter(&request, "since")).map(Arc::from) {
        Some(known) => known,
        None => changes.tag().await,
    };
    let listener = Listener { shared, watcher, known, is_new: true, repeat_at, _place };
    let events =
        stream::unfold(listener, async |mut listener| Some((listener.next().await?, listener)));
    let body = stream::iter([COMMENT.to_owned()]).chain(events).map(Ok::<_, Infallible>);
    let headers =
        [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-store")];
    // nginx would hold the events back.
    Ok((headers, [("x-accel-buffering", "no")], Body::from_stream(body)).into_response())
}
