//! Whether a writer's flags are ahead of those in Redis, or behind them.

use std::collections::BTreeMap;
use std::time::Duration;

use flag_core::{Flag, FlagSet, Value};
use serde::Deserialize;
use sha2::{Digest, Sha256};

/// The document's own version under its format's name, or else each feature's under its id.
type Versions = BTreeMap<String, u64>;

/// A writer's flags, as they are stored.
pub(crate) struct Edition {
    pub(crate) document: String,
    pub(crate) digest: String,
    pub(crate) versions: Versions,
}

/// What is known of the flags in Redis.
pub(crate) struct Head {
    pub(crate) digest: String,
    pub(crate) versions: Versions,
    /// The digests of the flags that came before.
    pub(crate) earlier: Vec<String>,
    pub(crate) writer: String,
    pub(crate) age: Duration,
    pub(crate) valid_until: u64,
    pub(crate) is_leased: bool,
    /// Whether a writer other than its own confirms it.
    pub(crate) is_seconded: bool,
}

pub(crate) enum Order {
    Ahead,
    Behind,
    /// The versions are equal, or there are none.
    Level,
}

impl Edition {
    pub(crate) fn of(flags: &FlagSet) -> Self {
        #[derive(Deserialize)]
        struct Feature {
            id: Value,
            version: u64,
        }
        let of_feature = |flag: Flag<'_>| {
            serde_json::from_str(flag.source())
                .ok()
                .map(|it: Feature| (it.id.to_string(), it.version))
        };
        let versions = match flags.revision() {
            Some(revision) => [(flags.format().to_string(), revision)].into(),
            None => flags.flags().filter_map(of_feature).collect(),
        };
        let document = flags.to_document();
        Self { digest: hex::encode(Sha256::digest(&document)), document, versions }
    }

    pub(crate) fn order(&self, head: &Head) -> Order {
        let pairs = || {
            self.versions.iter().filter_map(|(name, ours)| Some((ours, head.versions.get(name)?)))
        };
        if pairs().any(|(ours, theirs)| ours < theirs) {
            Order::Behind
        } else if pairs().any(|(ours, theirs)| ours > theirs) {
            Order::Ahead
        } else {
            Order::Level
        }
    }

    /// Whether these flags look like ones that Redis has moved on from.
    pub(crate) fn is_past(&self, head: &Head) -> bool {
        head.earlier.contains(&self.digest)
            || head.versions.keys().any(|it| !self.versions.contains_key(it))
    }
}
