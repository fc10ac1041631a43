//! Whether a writer's flags are ahead of those in Redis, or behind them.

use std::collections::{BTreeMap, BTreeSet};

use flag_core::{Flag, FlagSet, Format, ParseOptions, Value};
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

/// A version that is lower than another of the same name.
struct Lower<'a> {
    name: &'a str,
    version: u64,
    other_version: u64,
}

/// The names in `versions` to compare with `others`. If both have a name by key for every feature,
/// those are used and the plain ids are left out. Otherwise it is the other way round.
pub(super) fn compared<'a>(
    versions: &'a Versions,
    others: &Versions,
) -> impl Iterator<Item = (&'a str, u64)> + use<'a> {
    let has_keys = |versions: &Versions| {
        let by_key = versions.keys().filter(|name| name.starts_with(BY_KEY)).count();
        by_key > 0 && by_key >= versions.len() - by_key
    };
    let compares_by_key = has_keys(versions) && has_keys(others);
    let all = versions.iter().map(|(name, &version)| (name.as_str(), version));
    all.filter(move |(name, _)| name.starts_with(BY_KEY) == compares_by_key)
}

/// The first of `versions` that is lower than in `others`.
fn first_lower<'a>(versions: &'a Versions, others: &Versions) -> Option<Lower<'a>> {
    compared(versions, others).find_map(|(name, version)| {
        let other_version = *others.get(name)?;
        (version < other_version).then_some(Lower { name, version, other_version })
    })
}

/// The flags of a stored document, unless it is encrypted or damaged.
pub(super) fn parse(document: &str) -> Option<FlagSet> {
    ParseOptions::new().parse(document.as_bytes()).ok()
}

/// The place of the key, for a name by key.
pub(super) fn rank_in(name: &str) -> Option<u64> {
    name.strip_prefix(BY_KEY)?.split_once(' ')?.0.parse().ok()
}

/// The places of the keys that `versions` has features of.
pub(super) fn ranks_in(versions: &Versions) -> BTreeSet<u64> {
    versions.keys().filter_map(|name| rank_in(name)).collect()
}

/// What a FeatureHub feature says of its version.
#[derive(Deserialize)]
pub(super) struct Feature {
    id: Value,
    version: u64,
    #[serde(rename = "flagSdkKey")]
    rank: Option<u64>,
}

impl Feature {
    pub(super) fn of(flag: Flag<'_>) -> Option<Self> {
        serde_json::from_str(flag.source()).ok()
    }

    /// Its name by key, if it has one, and then its id.
    pub(super) fn names(&self) -> Vec<String> {
        let by_key = self.rank.map(|rank| format!("{BY_KEY}{rank} {}", self.id));
        by_key.into_iter().chain([self.id.to_string()]).collect()
    }
}

/// A silent key leaves the fallback's features beside the live ones, and the repository marks them.
/// They are not for other processes.
fn without_fallback(flags: &FlagSet) -> Option<FlagSet> {
    let mut editor = None;
    for flag in
        flags.flags().filter(|flag| flag.source().starts_with(r#"{"flagSdkFallback":true,"#))
    {
        editor.get_or_insert_with(|| flags.edit()).remove_flag(flag.key());
    }
    editor.map(flag_core::Editor::finish)
}

impl Edition {
    pub(crate) fn of(flags: &FlagSet) -> Self {
        let live_flags = without_fallback(flags);
        let flags = live_flags.as_ref().unwrap_or(flags);
        let (mut versions, mut flag_keys) = (Versions::new(), BTreeMap::new());
        if let Some(revision) = flags.revision() {
            versions.insert(flags.format().to_string(), revision);
        } else {
            for flag in flags.flags() {
                let Some(feature) = Feature::of(flag) else { continue };
                for name in feature.names() {
                    versions.insert(name.clone(), feature.version);
                    flag_keys.insert(name, flag.key().to_owned());
                }
            }
        }
        let document = flags.to_document();
        Self { digest: hex::encode(Sha256::digest(&document)), document, versions, flag_keys }
    }

    pub(crate) fn order(&self, head: &Head) -> Order {
        let theirs = head.versions();
        if let Some(lower) = first_lower(&self.versions, &theirs) {
            Order::Behind(self.behind(&lower))
        } else if first_lower(&theirs, &self.versions).is_some() {
            Order::Ahead
        } else {
            Order::Level
        }
    }

    /// Whether `document` has our flags, in whatever version. Nothing here can read an encrypted
    /// one, so that counts as different.
    pub(crate) fn has_same_flags(&self, document: &str) -> bool {
        let both = parse(&self.document).zip(parse(document));
        both.is_some_and(|(ours, theirs)| ours.changes_since(&theirs).is_empty())
    }

    /// Whether Redis has had these very flags, and a writer has stored others since.
    pub(crate) fn was_replaced(&self, head: &Head) -> bool {
        head.earlier().any(|digest| digest == self.digest)
    }

    /// Whether these flags look like ones that Redis has moved on from.
    pub(crate) fn is_past(&self, head: &Head) -> bool {
        self.was_replaced(head) || head.versions().keys().any(|it| !self.versions.contains_key(it))
    }

    fn behind(&self, lower: &Lower<'_>) -> Error {
        let name = lower.name;
        let show = |version: u64| match chrono::DateTime::from_timestamp_millis(version as i64) {
            Some(date) if name == Format::GrowthBook.as_str() => format!("{date:?}"),
            _ => version.to_string(),
        };
        let (ours, theirs) = (show(lower.version), show(lower.other_version));
        let of = self.flag_keys.get(name).map(|key| format!(" of {key:?}")).unwrap_or_default();
        let message =
            format!("Redis holds version {theirs}{of}, and the source serves version {ours}");
        Error::new(ErrorKind::Storage, message)
    }
}
