//! Keeps the requests for single users within bounds that do not grow with their number.

use std::sync::Mutex;
use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{Instant, sleep, timeout};
use transport_core::Backoff;

use crate::lock;

const MOST_AT_ONCE: usize = 256;
/// After this many failures in a row the fault is taken to be the server's, and not a user's.
const FAILURES_BEFORE_BACKOFF: u32 = 16;

pub(super) struct Limits {
    slots: Semaphore,
    /// Asks a request that nobody waits for any more to give its slot up.
    slot_wanted: Notify,
    /// How long a caller waits.
    patience: Duration,
    outage: Mutex<Outage>,
}

struct Outage {
    failures: u32,
    backoff: Backoff,
    /// No request is made before this time, and the error that stands in for an answer.
    pause: Option<(Instant, Error)>,
}

impl Limits {
    pub(super) fn new(patience: Duration) -> Self {
        let backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(5));
        Self {
            slots: Semaphore::new(MOST_AT_ONCE),
            slot_wanted: Notify::new(),
            patience,
            outage: Mutex::new(Outage { failures: 0, backoff, pause: None }),
        }
    }

    /// Whether a request may be made. During an outage, one is let through after each delay.
    pub(super) fn admit(&self) -> Result<(), Error> {
        let Outage { pause, backoff, .. } = &mut *lock(&self.outage);
        match pause {
            Some((until, error)) if Instant::now() < *until => return Err(error.clone()),
            Some((until, _)) => *until = Instant::now() + backoff.next_delay(),
            None => {}
        }
        Ok(())
    }

    /// Makes a request once a slot is free.
    pub(super) async fn run<T>(
        &self,
        request: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let late =
            |what| Error::new(ErrorKind::Timeout, format!("{what} within {:?}", self.patience));
        if self.slots.available_permits() == 0 {
            self.slot_wanted.notify_one();
        }
        let Ok(_slot) = timeout(self.patience, self.slots.acquire()).await else {
            return Err(late("no free connection"));
        };
        // A slow answer is still of use to the user's next request, unless its slot is needed.
        let displaced = async {
            sleep(self.patience).await;
            self.slot_wanted.notified().await;
        };
        let result = tokio::select! {
            result = request => result,
            () = displaced => Err(late("no answer")),
        };
        self.record(result.as_ref().err());
        result
    }

    fn record(&self, error: Option<&Error>) {
        let mut outage = lock(&self.outage);
        let Some(error) = error else {
            outage.backoff.reset();
            (outage.failures, outage.pause) = (0, None);
            return;
        };
        // These are about one user's attributes.
        if matches!(error.http_status(), Some(400 | 413 | 414 | 422 | 431)) {
            return;
        }
        outage.failures = outage.failures.saturating_add(1);
        if outage.failures >= FAILURES_BEFORE_BACKOFF && outage.pause.is_none() {
            outage.pause = Some((Instant::now() + outage.backoff.next_delay(), error.clone()));
        }
    }
}
