//! Whether a 404 is a gateway's passing fault, or means that the key does not exist.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_repo::Error;
use tokio::time::Instant;

use crate::lock;

/// How long a key that is known to exist may be unknown to the server.
const PATIENCE: Duration = Duration::from_secs(300);
/// How many times in a row a stream may refuse a key that exists.
const PASSING_REFUSALS: u32 = 4;

/// Whether one key exists. A gateway answers 404 during a deploy, so a key that is known to exist
/// fails only after five minutes with no other answer. Clones share what they know.
#[derive(Clone, Debug, Default)]
pub struct Existence(Arc<Mutex<Knowledge>>);

#[derive(Debug, Default)]
struct Knowledge {
    known: bool,
    /// Whether the key counts as known once it has worked.
    trusts_success: bool,
    /// Since when every answer has said that the key does not exist.
    denied_since: Option<Instant>,
    /// How many times in a row the stream has refused the key.
    stream_refusals: u32,
}

impl Existence {
    /// Notes that the key is known to exist.
    pub fn confirm(&self) {
        let mut knowledge = lock(&self.0);
        (knowledge.known, knowledge.denied_since) = (true, None);
    }

    /// Takes the server's word that the key does not exist. The error is
    /// [permanent](Error::permanent) unless that can still be a passing fault.
    pub fn deny(&self, error: Error) -> Error {
        let mut knowledge = lock(&self.0);
        let since = *knowledge.denied_since.get_or_insert_with(Instant::now);
        if knowledge.known && since.elapsed() < PATIENCE { error } else { error.permanent() }
    }

    /// Forgets that the key is known to exist, so that the next denial is final.
    pub fn forget(&self) {
        let mut knowledge = lock(&self.0);
        (knowledge.known, knowledge.denied_since) = (false, None);
    }

    /// Makes the key known to exist once it has worked. The polls alone then decide when it has
    /// gone, whatever its stream says.
    pub fn trust_success(&self) {
        lock(&self.0).trusts_success = true;
    }

    /// Like [`deny`](Self::deny), for a stream. Its first few refusals in a row are passing.
    pub fn stream_refused(&self, error: Error) -> Error {
        let is_passing = {
            let mut knowledge = lock(&self.0);
            knowledge.stream_refusals = knowledge.stream_refusals.saturating_add(1);
            knowledge.trusts_success || knowledge.stream_refusals <= PASSING_REFUSALS
        };
        if is_passing {
            return error;
        }
        let error = self.deny(error);
        if error.is_permanent() {
            // The stream has ended, and a new start gets its few refusals too.
            lock(&self.0).stream_refusals = 0;
        }
        error
    }

    /// Notes any other outcome of the stream than a refusal, such as the flags or a 503.
    pub fn stream_answered(&self, with_flags: bool) {
        lock(&self.0).stream_refusals = 0;
        self.answered(with_flags);
    }

    /// Notes any other outcome of a request than a denial.
    pub(crate) fn answered(&self, with_flags: bool) {
        let mut knowledge = lock(&self.0);
        knowledge.denied_since = None;
        if with_flags {
            // The flags are no longer the cache file's or a parent's, so that is no longer a reason.
            knowledge.known = knowledge.trusts_success;
        }
    }
}
