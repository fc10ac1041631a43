use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// A wall clock that gains more than this on the runtime's has seen the machine suspended.
const JUMP: Duration = Duration::from_secs(1);

/// The runtime's clock, plus the time that it misses while the machine is suspended.
pub(crate) struct Clock {
    now: Duration,
    last: Option<(Instant, SystemTime)>,
}

impl Clock {
    pub(crate) fn new() -> Self {
        Self { now: Duration::ZERO, last: None }
    }

    pub(crate) fn now(&mut self) -> Duration {
        let (instant, wall) = (Instant::now(), SystemTime::now());
        if let Some((last_instant, last_wall)) = self.last.replace((instant, wall)) {
            let steady = instant.saturating_duration_since(last_instant);
            let by_wall = wall.duration_since(last_wall).unwrap_or_default();
            self.now += if by_wall > steady + JUMP { by_wall } else { steady };
        }
        self.now
    }
}
