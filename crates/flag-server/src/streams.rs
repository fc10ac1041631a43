//! The event streams that are open, and their limit.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::watch;

use crate::alarm::Alarm;

/// Time for the slowest replica's fetch, after its interval.
const FETCH_MARGIN: Duration = Duration::from_secs(1);

pub(crate) struct Streams {
    places: Arc<Places>,
    ending: watch::Sender<bool>,
    /// By then every replica has a change that this one has announced.
    pub(crate) repeat_after: Duration,
}

struct Places {
    taken: AtomicUsize,
    limit: usize,
    full: Alarm,
}

/// One stream's place, which is free again when this is dropped.
pub(crate) struct Place(Arc<Places>);

impl Streams {
    pub(crate) fn new(limit: usize, poll_interval: Duration) -> Self {
        // Polls are spread by up to a tenth of their interval.
        let repeat_after =
            poll_interval.min(Duration::from_secs(86_400)).mul_f64(1.1) + FETCH_MARGIN;
        let places = Places { taken: AtomicUsize::new(0), limit, full: Alarm::default() };
        Self { places: Arc::new(places), ending: watch::Sender::new(false), repeat_after }
    }

    pub(crate) fn open(&self) -> usize {
        self.places.taken.load(Relaxed)
    }

    pub(crate) fn limit(&self) -> usize {
        self.places.limit
    }

    pub(crate) fn have_room(&self) -> bool {
        self.open() < self.limit()
    }

    pub(crate) fn take_place(&self) -> Option<Place> {
        let one_more = |taken| (taken < self.limit()).then_some(taken + 1);
        self.places.taken.fetch_update(Relaxed, Relaxed, one_more).ok()?;
        Some(Place(Arc::clone(&self.places)))
    }

    /// Notes that a caller has been left without a stream.
    pub(crate) fn warn_of_no_room(&self) {
        if self.places.full.raise() {
            tracing::warn!(
                "the event streams are full at {}, so further browsers hear of no change unless \
                 their provider has a pollInterval; raise the limit with --max-streams or \
                 `Server::max_streams`",
                self.limit()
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

impl Drop for Place {
    fn drop(&mut self) {
        let Places { taken, limit, full } = &*self.0;
        let still_taken = taken.fetch_sub(1, Relaxed) - 1;
        if full.clear_if_room(still_taken, *limit) {
            tracing::info!("there is room for event streams again");
        }
    }
}
