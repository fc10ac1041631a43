//! Whether a writer's flags are ahead of those in Redis, or behind them.

use std::collections::BTreeMap;

use flag_core::{Flag, FlagSet, Format, Value};
use flag_repo::{Error, ErrorKind};
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::head::Head;

/// The document's own version under its format's name, or else each feature's under its id.
pub(crate) type Versions = BTreeMap<String, u64>;

/// A writer's flags, as they are stored.
pub(crate) struct Edition {
    pub(crate) document: String,
    pub(crate) digest: String,
    pub(crate) versions: Versions,
}

pub(crate) enum Order {
    Ahead,
    /// The error names both versions.
    Behind(Error),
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
        let mut order = Order::Level;
        for (name, &ours) in &self.versions {
            match theirs.get(name) {
                Some(&theirs) if ours < theirs => return Order::Behind(behind(name, ours, theirs)),
                Some(&theirs) if ours > theirs => order = Order::Ahead,
                _ => {}
            }
        }
        order
    }

    /// Whether these flags look like ones that Redis has moved on from.
    pub(crate) fn is_past(&self, head: &Head) -> bool {
        head.earlier().any(|digest| digest == self.digest)
            || head.versions().keys().any(|it| !self.versions.contains_key(it))
    }
}

fn behind(name: &str, ours: u64, theirs: u64) -> Error {
    let show = |version: u64| match chrono::DateTime::from_timestamp_millis(version as i64) {
        Some(date) if name == Format::GrowthBook.as_str() => format!("{date:?}"),
        _ => version.to_string(),
    };
    let (ours, theirs) = (show(ours), show(theirs));
    let message =
        format!("Redis holds version {theirs} of {name}, and the source serves version {ours}");
    Error::new(ErrorKind::Storage, message)
}
