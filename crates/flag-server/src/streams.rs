//! The event streams that are open, and their limit.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::{Body, Bytes};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt};
use metrics::Gauge;
use tokio::sync::watch;

use crate::Environment;
use crate::alarm::Alarm;
use crate::refusal::{Cause, Refusal};

pub(crate) struct Streams {
    places: Arc<Places>,
    ending: watch::Sender<bool>,
}

struct Places {
    taken: AtomicUsize,
    limit: usize,
    full: Alarm,
}

/// One stream's place, which is free again when this is dropped.
pub(crate) struct Place {
    places: Arc<Places>,
    /// The count of the environment's streams.
    gauge: Gauge,
}

impl Streams {
    pub(crate) fn new(limit: usize) -> Self {
        let places = Places { taken: AtomicUsize::new(0), limit, full: Alarm::default() };
        Self { places: Arc::new(places), ending: watch::Sender::new(false) }
    }

    pub(crate) fn have_room(&self) -> bool {
        self.places.taken.load(Relaxed) < self.places.limit
    }

    pub(crate) fn take_place(&self, environment: &Environment) -> Result<Place, Refusal> {
        let limit = self.places.limit;
        let one_more = |taken| (taken < limit).then_some(taken + 1);
        if self.places.taken.fetch_update(Relaxed, Relaxed, one_more).is_err() {
            self.warn_of_no_room();
            let why = format_args!("the limit of {limit} open streams is reached");
            return Err(Refusal::new(Cause::StreamsFull, why));
        }
        let gauge = environment.state.metrics.streams.clone();
        gauge.increment(1);
        Ok(Place { places: Arc::clone(&self.places), gauge })
    }

    /// Notes that a caller has been left without a stream.
    pub(crate) fn warn_of_no_room(&self) {
        if self.places.full.raise() {
            tracing::warn!(
                "the event streams are full at {}, so further browsers hear of no change unless \
                 their provider has a pollInterval; raise the limit with --max-streams or \
                 `Server::max_streams`",
                self.places.limit
            );
        }
    }

    pub(crate) fn end(&self) {
        self.ending.send_replace(true);
    }

    pub(crate) async fn ended(&self) {
        self.ending.subscribe().wait_for(|ending| *ending).await.ok();
    }
}

impl Place {
    /// The stream goes on with this environment, which can be another than it began with.
    pub(crate) fn move_to(&mut self, environment: &Environment) {
        self.gauge.decrement(1);
        self.gauge = environment.state.metrics.streams.clone();
        self.gauge.increment(1);
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.gauge.decrement(1);
        let Places { taken, limit, full } = &*self.places;
        let still_taken = taken.fetch_sub(1, Relaxed) - 1;
        if full.clear_if_room(still_taken, *limit) {
            tracing::info!("there is room for event streams again");
        }
    }
}

/// The answer that opens a stream.
pub(crate) fn response(events: impl Stream<Item = Bytes> + Send + 'static) -> Response {
    let headers =
        [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-store")];
    let body = Body::from_stream(events.map(Ok::<_, Infallible>));
    // nginx would hold the events back.
    (headers, [("x-accel-buffering", "no")], body).into_response()
}
