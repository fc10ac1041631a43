use std::time::Duration;

/// Delays that double after each failure. Each is drawn from the upper half of its range, so that
/// a fleet does not come back in step.
#[derive(Clone, Debug)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    next: Duration,
    has_jitter: bool,
}

impl Backoff {
    /// Delays of up to `first`, which is at least a millisecond, growing to at most `longest`.
    pub fn new(first: Duration, longest: Duration) -> Self {
        let first = first.max(Duration::from_millis(1));
        Self { first, longest: longest.max(first), next: first, has_jitter: true }
    }

    /// Makes each delay the whole of its range.
    #[must_use]
    pub fn without_jitter(self) -> Self {
        Self { has_jitter: false, ..self }
    }

    /// The upper end of the first delay.
    pub fn first(&self) -> Duration {
        self.first
    }

    /// How long to wait after one more failure.
    pub fn next_delay(&mut self) -> Duration {
        let ceiling = self.next;
        self.next = ceiling.saturating_mul(2).min(self.longest);
        if !self.has_jitter {
            return ceiling;
        }
        ceiling - (ceiling / 2000) * fastrand::u32(..=1000)
    }

    /// Starts again from the first delay.
    pub fn reset(&mut self) {
        self.next = self.first;
    }
}

impl Default for Backoff {
    /// From half a second to 30 seconds.
    fn default() -> Self {
        Self::new(Duration::from_millis(500), Duration::from_secs(30))
    }
}
