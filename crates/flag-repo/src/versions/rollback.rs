use std::time::Duration;

const STRIKES: u32 = 3;
const SPREAD: Duration = Duration::from_secs(30);

/// Tells a version that really went back from a replica that lags: three fetches in a row must
/// say so, over at least 30 seconds.
#[derive(Clone, Debug, Default)]
pub struct Rollback(Option<(Duration, u32)>);

impl Rollback {
    /// A time between fetches with which three of them settle it.
    pub const PACE: Duration = Duration::from_secs(15);

    /// Counts an older answer at `now`, on any clock. Returns whether to adopt it.
    pub fn confirms(&mut self, now: Duration) -> bool {
        let (since, strikes) = self.0.get_or_insert((now, 0));
        *strikes = strikes.saturating_add(1);
        *strikes >= STRIKES && now.saturating_sub(*since) >= SPREAD
    }

    /// Starts the count again, because something as new as ours has come.
    pub fn reset(&mut self) {
        self.0 = None;
    }
}
