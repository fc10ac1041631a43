use flag_core::{Context, Inputs};
use flag_repo::{Error, Provenance, async_trait};

use crate::{Fetched, Notices, Profile};

/// A place where flags are kept. Only [`fetch`](Self::fetch) is required.
///
/// An upstream makes one attempt and reports what it found. It needs no loop, timer or retry.
#[async_trait]
pub trait Upstream: Send + Sync + 'static {
    /// Gets the whole document. `tag` is that of the last document that was accepted, if it had
    /// one; answer [`Fetched::unchanged`] if that document is still the current one.
    ///
    /// One fetch is under way at a time, and its future can be dropped. An error is retried with
    /// backoff, but no sooner than its [`retry_after`](Error::retry_after), and not at all if it is
    /// [`permanent`](Error::permanent).
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error>;

    /// Starts to listen for news. `None`, the default, means that this upstream has none to push.
    ///
    /// Return once the subscription is in place: a fetch then follows, so that no change falls
    /// between the two. A stream that ends or fails is asked for again, unless its error is
    /// [`permanent`](Error::permanent).
    async fn subscribe(&self) -> Result<Option<Notices>, Error> {
        Ok(None)
    }

    /// Subscribes again, while the flags are still those of the notice with this
    /// [id](crate::Notice::with_id).
    async fn resume(&self, id: &str) -> Result<Option<Notices>, Error> {
        let _ = id;
        self.subscribe().await
    }

    /// The upstream's name and its timing.
    fn profile(&self) -> Profile {
        Profile::default()
    }

    /// Where the upstream evaluates the flags, changes whom it does that for, and returns `true`.
    /// It must then signal [`Profile::context_changes`].
    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        let _ = (context, inputs);
        false
    }

    /// Called before a run's first fetch, with where the repository's flags have come from.
    fn started(&self, flags: Provenance) {
        let _ = flags;
    }

    /// Called when an answer may have come from a replica that lags. Close the connections that
    /// are kept for reuse, so that a balancer can choose another replica for the next fetch.
    fn reconnect(&self) {}

    /// Called when a run has ended or was dropped, to close connections that are kept for reuse.
    fn stopped(&self) {}
}
