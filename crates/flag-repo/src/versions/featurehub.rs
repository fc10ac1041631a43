//! FeatureHub's versions, which each feature counts for itself.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};

use flag_core::{Editor, Flag, FlagSet, Format};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::{Next, differs, read};
use crate::{Error, ErrorKind, OlderPart, Standing};

/// Past this many, deletions are forgotten. They matter only while old messages are in flight.
const REMEMBERED: usize = 10_000;
/// How a fallback's feature begins once it stands beside live ones. The cache file keeps this, and the
/// Redis writer leaves such features out.
const FALLBACK_MARK: &str = r#"{"flagSdkFallback":true,"#;

#[derive(Deserialize)]
#[serde(try_from = "HashMap<String, Box<RawValue>>")]
struct Head {
    key: String,
    id: Option<Value>,
    version: Option<u64>,
    /// Among several keys, the place of the one that it came from.
    rank: Option<u64>,
}

/// By way of a map, in which the last of two members with one name counts.
impl TryFrom<HashMap<String, Box<RawValue>>> for Head {
    type Error = &'static str;

    fn try_from(members: HashMap<String, Box<RawValue>>) -> Result<Self, Self::Error> {
        let member =
            |name: &str| serde_json::from_str::<Option<Value>>(members.get(name)?.get()).ok()?;
        let Some(Value::String(key)) = member("key") else { return Err("it has no `key`") };
        // Where our relay has raised the version of an edited file, it also gives the file's own.
        let version = member("flagSdkVersion")
            .or_else(|| member("version"))
            .map(|it| super::whole_number(&it).ok_or("its `version` is not a whole number"));
        let rank = member("flagSdkKey").and_then(|it| it.as_u64());
        Ok(Self { key, id: member("id"), version: version.transpose()?, rank })
    }
}

impl Head {
    fn of(flag: Flag<'_>) -> Option<Self> {
        serde_json::from_str(flag.source()).ok()
    }

    /// A new id under an old key is a new feature, whose versions start again. So is one from
    /// another environment, where both say which they are from.
    fn is_same_feature(&self, other: &Self) -> bool {
        let same_key = self.rank.is_none() || other.rank.is_none() || self.rank == other.rank;
        same_key && (self.id.is_none() || other.id.is_none() || self.id == other.id)
    }

    /// How the version compares with that of `ours`, if the two can be compared.
    fn order(&self, ours: &Self) -> Option<Ordering> {
        self.is_same_feature(ours).then_some(self.version?.cmp(&ours.version?))
    }

    fn went_back(&self, ours: &Self) -> (OlderPart, Error) {
        let [theirs, ours] = [self, ours].map(|head| head.version.unwrap_or_default());
        let key = &self.key;
        let message = format!("it serves {key:?} as version {theirs}, and we have version {ours}");
        (OlderPart::Feature(key.clone()), Error::new(ErrorKind::Server, message))
    }

    fn is_older_than(&self, ours: &Self) -> bool {
        self.order(ours).is_some_and(|order| order.is_lt())
    }
}

/// Whether `new` has any of the features of `old` in a higher version.
pub(super) fn has_higher_version(new: &FlagSet, old: &FlagSet) -> bool {
    let order = |flag: Flag<'_>| Head::of(flag)?.order(&Head::of(old.flag(flag.key())?)?);
    new.flags().any(|flag| order(flag) == Some(Ordering::Greater))
}

/// The key of the feature that an event is about.
pub(super) fn key_of(event: &[u8]) -> Result<String, Error> {
    Ok(read::<Head>("feature", event)?.key)
}

pub(super) fn is_of_several_keys(flags: &FlagSet) -> bool {
    flags.format() == Format::FeatureHub && flags.flags().any(|flag| rank(flag).is_some())
}

fn rank(flag: Flag<'_>) -> Option<u64> {
    Head::of(flag)?.rank
}

/// The features of `old` that stay beside `part`, which has the lists of only some of several keys.
/// A fallback's stay only where `part` has nothing.
pub(super) fn staying<'a>(old: &'a FlagSet, part: &FlagSet, is_fallback: bool) -> Vec<Flag<'a>> {
    let answered: HashSet<u64> = part.flags().filter_map(rank).collect();
    let stays = |ours: &Flag<'_>| match part.flag(ours.key()) {
        theirs if is_fallback || ours.source().starts_with(FALLBACK_MARK) => theirs.is_none(),
        _ if rank(*ours).is_some_and(|rank| answered.contains(&rank)) => false,
        Some(theirs) => may_be_from_earlier_key(*ours, theirs),
        None => true,
    };
    old.flags().filter(stays).collect()
}

/// Adds a fallback's feature to a list of live ones.
pub(super) fn add_marked(editor: &mut Editor, flag: Flag<'_>) {
    let marked = flag.source().strip_prefix('{').map(|members| [FALLBACK_MARK, members].concat());
    if marked.is_none_or(|marked| editor.set_flag(flag.key(), &marked).is_err()) {
        editor.copy_flag(flag);
    }
}

/// Whether `ours` can have come from an earlier one of several keys than `theirs`.
fn may_be_from_earlier_key(ours: Flag<'_>, theirs: Flag<'_>) -> bool {
    let Some((ours, theirs)) = Head::of(ours).zip(Head::of(theirs)) else { return false };
    match (ours.rank, theirs.rank) {
        (Some(our_rank), Some(their_rank)) => our_rank < their_rank,
        // An earlier release's cache file names no keys. A higher version of the same feature is
        // taken to come from the same key.
        (None, Some(2..)) => theirs.order(&ours) != Some(Ordering::Greater),
        _ => false,
    }
}

/// The last versions of deleted features, so that a late message does not bring one back.
#[derive(Default)]
pub(super) struct Deleted(HashMap<String, Tombstone>);

struct Tombstone {
    head: Head,
    /// The server named this version as deleted, so a `feature` event with it is a late one.
    named: bool,
}

impl Deleted {
    pub(super) fn set(&mut self, base: &FlagSet, bytes: &[u8]) -> Result<Next, Error> {
        let head: Head = read("feature", bytes)?;
        let outdated = match base.flag(&head.key) {
            Some(ours) => Head::of(ours).is_some_and(|ours| head.is_older_than(&ours)),
            None => self.0.get(&head.key).is_some_and(|gone| {
                head.order(&gone.head).is_some_and(|o| o.is_lt() || (o.is_eq() && gone.named))
            }),
        };
        if outdated {
            return Ok(Next::Outdated);
        }
        let mut editor = base.edit();
        editor.set_flag(&head.key, &String::from_utf8_lossy(bytes))?;
        Ok(Next::Accepted(editor.finish().into()))
    }

    pub(super) fn delete(&mut self, base: &FlagSet, bytes: &[u8]) -> Result<Next, Error> {
        let mut head: Head = read("feature", bytes)?;
        head.version = head.version.filter(|version| *version != 0);
        let Some(flag) = base.flag(&head.key) else {
            let is_news = |gone: &Tombstone| !head.is_older_than(&gone.head);
            if head.version.is_some() && self.0.get(&head.key).is_none_or(is_news) {
                self.remember(head, true);
            }
            return Ok(Next::Same);
        };
        match Head::of(flag) {
            Some(ours) if !head.is_same_feature(&ours) || head.is_older_than(&ours) => {
                return Ok(Next::Outdated);
            }
            Some(ours) if head.version.is_none() => self.remember(ours, false),
            _ => self.remember(head, true),
        }
        let mut editor = base.edit();
        editor.remove_flag(flag.key());
        Ok(Next::Accepted(editor.finish().into()))
    }

    /// A full list, less whatever in it is older than what we have had.
    pub(super) fn merge(&mut self, old: &FlagSet, new: &FlagSet, standing: Standing) -> Next {
        let (mut editor, mut older) = (new.edit(), Vec::new());
        let mut omitted_by_earlier_key = Vec::new();
        // Each of several keys has a list of its own, and one can lag alone.
        let mut older_ranks = HashSet::new();
        let overtaken = standing == Standing::Overtaken;

        let pairs = new.flags().filter_map(|flag| Some((flag, old.flag(flag.key())?)));
        for (flag, kept) in pairs.filter(|(flag, ours)| flag.source() != ours.source()) {
            let Some((theirs, ours)) = Head::of(flag).zip(Head::of(kept)) else { continue };
            let order = theirs.order(&ours);
            if order == Some(Ordering::Less) || (overtaken && order != Some(Ordering::Greater)) {
                editor.copy_flag(kept);
                older.push(theirs.went_back(&ours));
                older_ranks.insert(theirs.rank);
            } else if ours.rank.is_some() && ours.rank < theirs.rank {
                omitted_by_earlier_key.push(kept);
            }
        }
        for flag in new.flags() {
            let Some(gone) = self.0.get(flag.key()) else { continue };
            let Some(theirs) = Head::of(flag) else { continue };
            // A later key's feature can have taken the place of the deleted one.
            let successor = old.flag(flag.key());
            if successor.is_some_and(|ours| theirs.rank.is_none() || rank(ours) <= theirs.rank) {
                continue;
            }
            let loses_ties = overtaken || older_ranks.contains(&theirs.rank);
            if theirs.order(&gone.head).map_or(overtaken, |o| o.is_lt() || o.is_eq() && loses_ties)
            {
                editor.remove_flag(flag.key());
                if let Some(successor) = successor {
                    editor.copy_flag(successor);
                }
                older.push(theirs.went_back(&gone.head));
                older_ranks.insert(theirs.rank);
            }
        }
        // An old list omits what was added after it.
        let deletes = !overtaken && (older.is_empty() || standing == Standing::Unjudged);
        let absent = old.flags().filter(|flag| new.flag(flag.key()).is_none());
        for omitted in absent.chain(omitted_by_earlier_key) {
            if !deletes {
                editor.copy_flag(omitted);
            } else if let Some(gone) = Head::of(omitted) {
                self.remember(gone, false);
            }
        }
        let merged = editor.finish();
        let same_flags_count = !matches!(standing, Standing::Unjudged | Standing::Pushed);
        if deletes && older.is_empty() || same_flags_count && !differs(&merged, new) {
            return Next::Accepted(merged.into());
        }
        Next::Older(Some(merged.into()), older)
    }

    pub(super) fn forget(&mut self, key: &str) {
        self.0.remove(key);
    }

    fn remember(&mut self, head: Head, named: bool) {
        if self.0.len() >= REMEMBERED {
            self.0.clear();
        }
        self.0.insert(head.key.clone(), Tombstone { head, named });
    }
}
