//! Whether a writer's flags are ahead of those in Redis, or behind them.

use std::collections::BTreeMap;

use flag_core::{Flag, FlagSet, Value};
use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::store::Head;

/// The document's own version under its format's name, or else each feature's under its id.
pub(crate) type Versions = BTreeMap<String, u64>;

/// A writer's flags, as they are stored.
pub(crate) struct Edition {
    pub(crate) document: String,
    pub(crate) digest: String,
    pub(crate) versions: Versions,
}

#[derive(Clone, Copy, PartialEq)]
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
            /// Each of several keys counts a feature's versions for itself.
            #[serde(rename = "flagSdkKey")]
            rank: Option<u64>,
        }
        let of_feature = |flag: Flag<'_>| {
            let Feature { id, version, rank } = serde_json::from_str(flag.source()).ok()?;
            match rank {
                Some(rank) => Some((format!("{id} {rank}"), version)),
                None => Some((id.to_string(), version)),
            }
        };
        let versions = match flags.revision() {
            Some(revision) => [(flags.format().to_string(), revision)].into(),
            None => flags.flags().filter_map(of_feature).collect(),
        };
        let document = flags.to_document();
        Self { digest: hex::encode(Sha256::digest(&document)), document, versions }
    }

    pub(crate) fn order(&self, head: &Head) -> Order {
        let theirs = head.versions();
        let pairs =
            || self.versions.iter().filter_map(|(name, ours)| Some((ours, theirs.get(name)?)));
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
        head.earlier().any(|digest| digest == self.digest)
            || head.versions().keys().any(|it| !self.versions.contains_key(it))
    }
}
