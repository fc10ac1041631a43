use std::time::Duration;

/// How many older answers in a row it takes to adopt them, and over how long.
const USUAL: (u32, Duration) = (12, Duration::from_secs(30));
/// The same while the replicas are known to disagree.
const WARY: (u32, Duration) = (10, Duration::from_secs(600));
/// How long it is remembered that the replicas disagree.
const MEMORY: Duration = Duration::from_secs(3600);
/// The longest time between fetches that still fits the answers of [`WARY`] into its time.
const WARY_PACE: Duration = Duration::from_secs(60);

/// Tells a version that really went back from a replica that lags. Twelve fetches in a row must
/// say so, over at least 30 seconds. For an hour after the replicas have been seen to disagree, it
/// takes ten minutes. Times count from any fixed moment.
#[derive(Clone, Debug, Default)]
pub struct Rollback {
    /// When the first of the older answers in a row came, and how many there are.
    older: Option<(Duration, u32)>,
    wary_until: Duration,
}

impl Rollback {
    /// A time between fetches with which twelve of them settle it.
    pub const PACE: Duration = Duration::from_secs(3);

    /// Counts an older answer at `now`. Returns whether to adopt it.
    pub fn confirms(&mut self, now: Duration) -> bool {
        let (needed, spread) = if now < self.wary_until { WARY } else { USUAL };
        let (since, count) = self.older.get_or_insert((now, 0));
        *count = count.saturating_add(1);
        *count >= needed && now.saturating_sub(*since) >= spread
    }

    /// The longest time to leave between an older answer and the next fetch.
    pub fn pace(&self, now: Duration) -> Duration {
        if now < self.wary_until { WARY_PACE } else { Self::PACE }
    }

    /// Starts the count again, because something newer than ours has come.
    pub fn reset(&mut self) {
        self.older = None;
    }

    /// Starts the count again, because our own version has come. After an older answer, that shows
    /// that the replicas disagree.
    pub fn ours_came_back(&mut self, now: Duration) {
        if self.older.take().is_some() {
            self.wary_until = now.saturating_add(MEMORY);
        }
    }
}
