//! A version that counts the client's updates, and the stream that tells of them.

use std::convert::Infallible;
use std::sync::{Arc, Weak};
use std::time::SystemTime;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use flag_sdk::{Client, Event, Subscription, Topic};
use futures_util::{StreamExt, stream};
use tokio::sync::{Semaphore, watch};

use crate::limits::HEARTBEAT;
use crate::message::Refusal;
use crate::question::parameter;
use crate::routes::{Answer, Shared};

/// One subscription serves every stream.
pub(crate) struct Changes {
    version: watch::Receiver<u64>,
    ending: watch::Sender<bool>,
    places: Arc<Semaphore>,
    limit: usize,
    _subscription: Subscription,
}

impl Changes {
    pub(crate) fn new(client: &Client, limit: u32) -> Self {
        // Starting from the time keeps it apart from the versions of other processes.
        let start = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        let ((sender, version), mut last) = (watch::channel(start), Weak::new());
        let _subscription = client.subscribe(Topic::All).listen(move |event| {
            // An update is an event for each flag, and they all hold one set.
            if let Event::Flag(event) = event
                && let Some(flags) = event.flags.loaded().map(Arc::downgrade)
                && !flags.ptr_eq(&last)
            {
                last = flags;
                sender.send_modify(|version| *version += 1);
            }
        });
        let limit = Semaphore::MAX_PERMITS.min(limit as usize);
        let (ending, places) = (watch::Sender::new(false), Arc::new(Semaphore::new(limit)));
        Self { version, ending, places, limit, _subscription }
    }

    pub(crate) fn version(&self) -> u64 {
        *self.version.borrow()
    }

    pub(crate) fn open_streams(&self) -> usize {
        self.limit - self.places.available_permits()
    }

    pub(crate) fn end_streams(&self) {
        self.ending.send_replace(true);
    }
}

pub(crate) async fn stream(shared: Arc<Shared>, request: Request) -> Answer {
    let changes = &shared.changes;
    let place = Arc::clone(&changes.places).try_acquire_owned().map_err(|_| {
        let why = format_args!("the limit of {} open streams is reached", changes.limit);
        Refusal::new(StatusCode::TOO_MANY_REQUESTS, why)
    })?;
    let mut version = changes.version.clone();
    let current = version.borrow_and_update().to_string();
    let resumed = request.headers().get("last-event-id").and_then(|id| id.to_str().ok());
    // Flags can change between an answer and the connect, or during a reconnect.
    if resumed.or(parameter(&request, "since")).is_some_and(|known| known != current) {
        version.mark_changed();
    }
    let state = (version, changes.ending.subscribe(), place);
    let events = stream::unfold(state, async |(mut version, mut ending, place)| {
        let text = tokio::select! {
            changed = version.changed() => {
                let id = changed.ok().map(|()| *version.borrow_and_update())?;
                format!("id: {id}\nevent: message\ndata: {{\"type\":\"refetchEvaluation\"}}\n\n")
            }
            _ = async { ending.wait_for(|ending| *ending).await.is_ok() } => return None,
            () = tokio::time::sleep(HEARTBEAT) => comment(),
        };
        Some((text, (version, ending, place)))
    });
    let body = stream::iter([comment()]).chain(events).map(Ok::<_, Infallible>);
    let headers =
        [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-store")];
    // nginx would hold the events back.
    Ok((headers, [("x-accel-buffering", "no")], Body::from_stream(body)).into_response())
}

fn comment() -> String {
    ":\n\n".to_owned()
}
