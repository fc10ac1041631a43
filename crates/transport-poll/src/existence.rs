use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_repo::Error;
use tokio::time::Instant;

use crate::lock;

/// How long a key that is known to exist may be unknown to the server.
const PATIENCE: Duration = Duration::from_secs(300);

/// Whether one key exists. A gateway answers 404 during a deploy, so for a key that is known to
/// exist that is a passing fault for five minutes. Clones share what they know.
#[derive(Clone, Debug, Default)]
pub struct Existence(Arc<Mutex<Knowledge>>);

#[derive(Debug, Default)]
struct Knowledge {
    known: bool,
    /// Since when the server has said that the key does not exist.
    denied_since: Option<Instant>,
}

impl Existence {
    /// Notes that the key is known to exist.
    pub fn confirm(&self) {
        *lock(&self.0) = Knowledge { known: true, denied_since: None };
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
        *lock(&self.0) = Knowledge::default();
    }
}
