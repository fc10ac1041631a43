use crate::{Applied, Error, Events, Report, Snapshot, Status, Topic, Update};

/// Where the current flags live. [`MemoryRepository`](crate::MemoryRepository) is the usual one,
/// and the easiest way to write another is to wrap it.
///
/// Readers call [`snapshot`](Self::snapshot), [`status`](Self::status) and
/// [`subscribe`](Self::subscribe). Transports call [`apply`](Self::apply) and
/// [`report`](Self::report).
pub trait Repository: Send + Sync + 'static {
    /// The flags as they are now. This takes no lock, and later updates do not change the result.
    fn snapshot(&self) -> Snapshot;

    /// Applies all of an update or none of it, under its vendor's version rules.
    ///
    /// The outcome also goes into the status, so a transport need not report it. After an error
    /// the flags are as they were.
    fn apply(&self, update: Update<'_>) -> Result<Applied, Error>;

    /// How fresh the flags are.
    fn status(&self) -> Status;

    /// Records news from a transport that comes without flags.
    fn report(&self, report: Report);

    /// The events on `topic` from now on.
    fn subscribe(&self, topic: Topic) -> Events;

    /// While `hold` is on, updates after the first live one are caught and readers do not see them
    /// until [`release`](Self::release). Turning it off releases them too.
    fn hold_updates(&self, hold: bool);

    /// Shows readers the updates that were caught, as one change.
    fn release(&self);
}
