//! Keeps a trouble that callers can cause from flooding the log.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

/// A trouble that comes and goes is not warned of again within this time.
const QUIET_TIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Alarm(Mutex<State>);

#[derive(Default)]
struct State {
    is_raised: bool,
    last_warning: Option<Instant>,
}

impl Alarm {
    /// Notes the trouble, and returns whether to warn of it.
    pub(crate) fn raise(&self) -> bool {
        let mut state = self.state();
        if state.is_raised || state.last_warning.is_some_and(|time| time.elapsed() < QUIET_TIME) {
            return false;
        }
        *state = State { is_raised: true, last_warning: Some(Instant::now()) };
        true
    }

    /// Notes that the trouble is over, and returns whether it had been warned of.
    pub(crate) fn clear(&self) -> bool {
        std::mem::take(&mut self.state().is_raised)
    }

    /// Like [`clear`](Self::clear), once a tenth of the places that had run out are free.
    pub(crate) fn clear_if_room(&self, taken: usize, limit: usize) -> bool {
        taken + limit.div_ceil(10) <= limit && self.clear()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
