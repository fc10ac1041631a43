//! Whether a writer's flags are ahead of those in Redis, or behind them.

use std::collections::BTreeMap;

use flag_core::{FlagSet, Format, Value};
use flag_repo::{Error, ErrorKind};
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::head::Head;

/// The document's own version under its format's name, or else each feature's under its id.
pub(crate) type Versions = BTreeMap<String, u64>;

/// Each of several keys counts a feature's versions for itself, so they are stored a second time
/// under names that begin with this and the key's place. Earlier releases know only the id.
const BY_KEY: &str = "key ";

/// A writer's flags, as they are stored.
pub(crate) struct Edition {
    pub(crate) document: String,
    pub(crate) digest: String,
    pub(crate) versions: Versions,
    /// The flag that each of a feature's versions is of.
    flag_keys: BTreeMap<String, String>,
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
            #[serde(rename = "flagSdkKey")]
            rank: Option<u64>,
        }
        let (mut versions, mut flag_keys) = (Versions::new(), BTreeMap::new());
        if let Some(revision) = flags.revision() {
            versions.insert(flags.format().to_string(), revision);
        } else {
            for flag in flags.flags() {
                let Ok(Feature { id, version, rank }) = serde_json::from_str(flag.source()) else {
                    continue;
                };
                let by_key = rank.map(|rank| format!("{BY_KEY}{rank} {id}"));
                for name in by_key.into_iter().chain([id.to_string()]) {
                    versions.insert(name.clone(), version);
                    flag_keys.insert(name, flag.key().to_owned());
                }
            }
        }
        let document = flags.to_document();
        Self { digest: hex::encode(Sha256::digest(&document)), document, versions, flag_keys }
    }

    pub(crate) fn order(&self, head: &Head) -> Order {
        let theirs = head.versions();
        let mut order = Order::Level;
        let has_keys = |versions: &Versions| versions.keys().any(|name| name.starts_with(BY_KEY));
        let compares_by_key = has_keys(&self.versions) && has_keys(&theirs);
        for (name, &ours) in &self.versions {
            if name.starts_with(BY_KEY) != compares_by_key {
                continue;
            }
            match theirs.get(name) {
                Some(&theirs) if ours < theirs => {
                    return Order::Behind(self.behind(name, ours, theirs));
                }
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

    fn behind(&self, name: &str, ours: u64, theirs: u64) -> Error {
        let show = |version: u64| match chrono::DateTime::from_timestamp_millis(version as i64) {
            Some(date) if name == Format::GrowthBook.as_str() => format!("{date:?}"),
            _ => version.to_string(),
        };
        let (ours, theirs) = (show(ours), show(theirs));
        let of = self.flag_keys.get(name).map(|key| format!(" of {key:?}")).unwrap_or_default();
        let message =
            format!("Redis holds version {theirs}{of}, and the source serves version {ours}");
        Error::new(ErrorKind::Storage, message)
    }
}
