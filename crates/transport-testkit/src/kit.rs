use std::sync::Arc;
use std::time::Duration;

use flag_core::Format;
use flag_repo::{Error, Transport, async_trait};
use futures_util::future::join_all;

use crate::causes::usual_cause;
use crate::rig::Rig;
use crate::spy::{SPIN_FAULTS, SPIN_WINDOW};
use crate::{Failure, Failures, Guarantee, scenarios};

/// A transport, and the controls of its other end. Each scenario gets a new one.
#[async_trait]
pub trait Fixture: Send + Sync {
    /// A new transport that reads from the other end. It should fetch and retry several times
    /// within the kit's [`watch_time`](Kit::watch_time).
    async fn start(&self) -> Result<Box<dyn Transport>, Error>;

    /// Makes this text the other end's document, and announces it if the other end does that. The
    /// text is not always a flag document. While the other end is broken, the document must still
    /// change, but the transport must not hear of it.
    async fn publish(&self, document: &str) -> Result<(), Error>;

    /// Breaks the other end, so that its requests fail and its subscriptions end, or restores it.
    async fn set_broken(&self, broken: bool) -> Result<(), Error>;
}

/// Runs the scenarios. It needs a tokio runtime, whose clock can be paused.
#[derive(Clone, Debug)]
#[must_use]
pub struct Kit {
    pub(crate) format: Format,
    pub(crate) patience: Duration,
    pub(crate) watch_time: Duration,
    skipped: Vec<Guarantee>,
}

impl Kit {
    /// The defaults, which each setter names.
    pub fn new() -> Self {
        Self {
            format: Format::GrowthBook,
            patience: Duration::from_secs(10),
            watch_time: Duration::from_millis(500),
            skipped: Vec::new(),
        }
    }

    /// The format of the documents that are published: GrowthBook's.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// How long to wait for something that should happen: 10 seconds.
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// How long to watch for something that should not happen: half a second.
    pub fn watch_time(self, watch_time: Duration) -> Self {
        Self { watch_time, ..self }
    }

    /// Leaves out a guarantee that the transport does not mean to give. A file that a person edits
    /// does not keep the newer version, for one.
    pub fn skip(mut self, guarantee: Guarantee) -> Self {
        self.skipped.push(guarantee);
        self
    }

    /// Whether [`run`](Self::run) checks the guarantee. Sentry's documents have no versions.
    pub fn checks(&self, guarantee: Guarantee) -> bool {
        let needs_versions = guarantee == Guarantee::KeepsTheNewerVersion;
        !(self.skipped.contains(&guarantee) || needs_versions && self.format == Format::Sentry)
    }

    /// Checks all the guarantees at the same time, each with a fixture of its own.
    pub async fn run<F: Fixture>(
        &self,
        new_fixture: impl AsyncFn() -> Result<F, Error>,
    ) -> Result<(), Failures> {
        let wanted = Guarantee::ALL.iter().filter(|guarantee| self.checks(**guarantee));
        let results = join_all(wanted.map(async |&guarantee| match new_fixture().await {
            Ok(fixture) => self.check(guarantee, &fixture).await,
            Err(error) => {
                Err(Failure { guarantee, detail: format!("there is no fixture: {error}") })
            }
        }));
        let failures: Vec<_> = results.await.into_iter().filter_map(Result::err).collect();
        if failures.is_empty() { Ok(()) } else { Err(Failures(failures)) }
    }

    /// Checks one guarantee, with a fixture that has not been used.
    pub async fn check(&self, guarantee: Guarantee, fixture: &dyn Fixture) -> Result<(), Failure> {
        let mut rig = Rig::new(self, fixture);
        let spy = Arc::clone(&rig.repository);
        let outcome = tokio::select! {
            outcome = scenarios::run(guarantee, &mut rig) => outcome,
            () = spy.until_it_spins() => Ok(()),
        };
        // The spy stops a transport that spins, which explains whatever else the scenario found.
        let (found, cause) = match outcome {
            _ if spy.has_seen_it_spin() => (
                format!("it had {SPIN_FAULTS} faults within {SPIN_WINDOW:?}, and was stopped"),
                usual_cause(Guarantee::BacksOff),
            ),
            Err(found) => (found, usual_cause(guarantee)),
            Ok(()) => return Ok(()),
        };
        Err(Failure { guarantee, detail: format!("{found}. The usual cause is {cause}.") })
    }
}

impl Default for Kit {
    fn default() -> Self {
        Self::new()
    }
}
