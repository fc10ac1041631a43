//! When the ingestor may get its next request.

use std::time::Duration;

use flag_repo::Error;
use tokio::time::Instant;

/// After a 429, requests in a hurry are at least the first of these apart. That doubles up to the
/// second, which is the ingestor's documented limit.
const SHORTEST_GAP: Duration = Duration::from_millis(125);
const LONGEST_GAP: Duration = Duration::from_secs(1);

/// A 429 that asks for a longer wait than this is a fault, and not just a sign to slow down.
const LONGEST_QUIET_WAIT: Duration = Duration::from_secs(2);

/// What the last request and its answer ask of the next.
#[derive(Debug, Default)]
pub(super) struct Pace {
    last_request: Option<Instant>,
    /// The time of the last answer, and how long to wait after it even in a hurry.
    pause: Option<(Instant, Duration)>,
    /// The usual length of that pause. It doubles with each 429, and halves with any other answer.
    gap: Duration,
}

impl Pace {
    /// How long to wait, if requests are to be at least `interval` apart.
    pub(super) fn wait(&self, interval: Duration) -> Duration {
        let left = |(start, length): (Instant, Duration)| length.saturating_sub(start.elapsed());
        let for_interval = self.last_request.map(|start| left((start, interval)));
        for_interval.max(self.pause.map(left)).unwrap_or_default()
    }

    pub(super) fn requested(&mut self) {
        self.last_request = Some(Instant::now());
    }

    /// Notes an answer. Returns whether it was a 429 that a longer gap may yet avoid.
    pub(super) fn answered(&mut self, error: Option<&Error>) -> bool {
        let retry_after = error.and_then(Error::retry_after);
        let is_too_fast = error.is_some_and(|error| error.http_status() == Some(429));
        if !is_too_fast {
            self.gap /= 2;
            self.pause_for(retry_after.unwrap_or(self.gap));
            return false;
        }
        let can_slow_down = self.gap < LONGEST_GAP;
        let wait = retry_after.unwrap_or(self.gap.max(SHORTEST_GAP));
        self.pause_for(wait);
        self.gap = (self.gap * 2).clamp(SHORTEST_GAP, LONGEST_GAP);
        can_slow_down && wait <= LONGEST_QUIET_WAIT
    }

    fn pause_for(&mut self, length: Duration) {
        self.pause = Some((Instant::now(), length));
    }
}
