//! What a transport tells a client about itself.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use flag_core::{Context, Format, Inputs};

use crate::Error;

/// What a client should know of a [`Transport`](crate::Transport). Start from the default, and set
/// what applies.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Description {
    /// The source's name in the status and the log, unless the user gives one.
    pub name: Option<String>,
    /// The format of all its documents, if that is known.
    pub format: Option<Format>,
    /// Tells this source from any other, so that it does not load another's cache file. Only a
    /// digest of it is stored.
    pub cache_id: Option<String>,
    /// A [`cache_id`](Self::cache_id) that the source used to have. A cache file with it still
    /// loads, with a warning.
    pub former_cache_id: Option<String>,
    /// The hex SHA-256 of each of the vendor's keys. A webhook finds its source by them.
    pub key_digests: Vec<String>,
    /// Whether [`flags_read`](crate::Transport::flags_read) need not be called.
    pub ignores_reads: bool,
    /// Whether refreshes and pushes must stop once [`run`](crate::Transport::run) has returned.
    pub ends_with_run: bool,
    /// Where a server evaluates the flags, the way to ask it about any user.
    pub evaluator: Option<Arc<dyn RemoteEvaluator>>,
}

/// Asks a server that evaluates for one user's flags. The client caches the answers, and limits
/// the number of requests.
#[async_trait]
pub trait RemoteEvaluator: Send + Sync + 'static {
    /// The user as the server is to get it. Users with the same text share their flags.
    fn request(&self, context: &Context, inputs: &Inputs) -> String;

    /// The flag document for a text from [`request`](Self::request).
    async fn fetch(&self, request: &str) -> Result<Vec<u8>, Error>;
}

impl fmt::Debug for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Description")
            .field("name", &self.name)
            .field("format", &self.format)
            .finish_non_exhaustive()
    }
}
