use std::time::Duration;

use crate::Error;

/// How many older answers in a row it takes, however long they have lasted.
const ANSWERS: u32 = 20;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

/// Tells a version that really went back from a cache or a replica that lags. Only time can: every
/// answer must have been older for the whole wait, and there must have been twenty of them. Times
/// count from any fixed moment.
#[derive(Clone, Debug)]
pub struct Rollback {
    wait: Duration,
    /// When the first of the older answers in a row was asked for, and how many there are.
    older: Option<(Duration, u32)>,
}

impl Rollback {
    /// The wait of the default rule: ten minutes.
    pub const USUAL_WAIT: Duration = Duration::from_secs(600);

    /// A short time between fetches.
    #[deprecated(note = "use `fetch_interval`, which follows the wait")]
    pub const PACE: Duration = Duration::from_secs(3);

    /// The rule with this wait.
    pub fn new(wait: Duration) -> Self {
        Self { wait, older: None }
    }

    /// Counts an older answer that was asked for at `now`. Returns whether to adopt it.
    pub fn confirms(&mut self, now: Duration) -> bool {
        let (since, count) = self.older.get_or_insert((now, 0));
        *count = count.saturating_add(1);
        *count >= ANSWERS && now.saturating_sub(*since) >= self.wait
    }

    /// Starts the wait again, because something as new as ours has come.
    pub fn reset(&mut self) {
        self.older = None;
    }

    /// The longest time to leave between an older answer and the next fetch.
    pub fn fetch_interval(&self) -> Duration {
        (self.wait / ANSWERS).max(SHORTEST_INTERVAL)
    }

    /// Adds to the error about an older answer how long the wait is, and how to shorten it.
    pub fn explain(&self, older: &Error) -> Error {
        let message = format!(
            "{older}; older flags are adopted once they have lasted {:?}, which `adopt_older_after` (in flagctl, `--adopt-older-after`) can shorten",
            self.wait
        );
        Error::new(older.kind(), message)
    }

    /// The same as [`fetch_interval`](Self::fetch_interval).
    #[deprecated(note = "use `fetch_interval`")]
    pub fn pace(&self, now: Duration) -> Duration {
        let _ = now;
        self.fetch_interval()
    }

    /// The same as [`reset`](Self::reset).
    #[deprecated(note = "use `reset`")]
    pub fn ours_came_back(&mut self, now: Duration) {
        let _ = now;
        self.reset();
    }
}

impl Default for Rollback {
    fn default() -> Self {
        Self::new(Self::USUAL_WAIT)
    }
}
