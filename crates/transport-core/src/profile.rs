use std::time::Duration;

use flag_repo::{Description, Rollback};
use tokio::sync::watch;

use crate::Backoff;

/// How an [`Upstream`](crate::Upstream) is to be followed. Start from the default, and set what
/// differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// What a client is told: the name, the format, the cache file's id and so on.
    pub description: Description,
    /// What errors call the place that the flags come from, such as a host or a path.
    pub origin: String,
    /// The time between fetches: 30 seconds.
    pub interval: Duration,
    /// The delays after failures.
    pub backoff: Backoff,
    /// When a call to `fetch` or `subscribe` is given up: after 30 seconds. `None` is for an
    /// upstream that limits silence itself.
    pub time_limit: Option<Duration>,
    /// Whether to fetch at each interval while no subscription is up: yes.
    pub polls: bool,
    /// Whether a fetch that is due waits until a flag is read: no.
    pub passive: bool,
    /// For subscriptions with [heartbeats](crate::Notice::heartbeat), the silence after which one
    /// counts as dead. By default there is none.
    pub idle_timeout: Option<Duration>,
    /// Whether every subscription starts with a whole document: no. If it does, a fetch follows
    /// only if that document has not come within a second.
    pub opens_with_document: bool,
    /// The delays after which the source starts again when the upstream has ended it. Meanwhile it
    /// is stale. By default it fails or stops for good.
    pub restarts: Option<Backoff>,
    /// Beside polls, the delays after which to subscribe again when the upstream has no subscription
    /// or refuses one for good. By default the polls then go on alone.
    pub subscription_restarts: Option<Backoff>,
    /// Where the upstream evaluates the flags, a number that grows with each change of context.
    /// An answer that was asked for before the change is discarded.
    pub context_changes: Option<watch::Receiver<u64>>,
    pub(crate) adopt_older_after: Duration,
}

impl Default for Profile {
    fn default() -> Self {
        Self {
            description: Description::default(),
            origin: "the upstream".to_owned(),
            interval: Duration::from_secs(30),
            backoff: Backoff::default(),
            time_limit: Some(Duration::from_secs(30)),
            polls: true,
            passive: false,
            idle_timeout: None,
            opens_with_document: false,
            restarts: None,
            subscription_restarts: None,
            context_changes: None,
            adopt_older_after: Rollback::USUAL_WAIT,
        }
    }
}
