//! Which flags differ between two sets.

use std::sync::Arc;

use serde_json::Value;

use super::entry::{Entry, Kind};
use crate::FlagSet;
use crate::matching::{Map, Set, js};

/// A flag that differs between two sets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The flag's key.
    pub key: String,
    /// How it differs.
    pub kind: ChangeKind,
}

impl Change {
    /// A change to the flag `key`.
    pub fn new(key: impl Into<String>, kind: ChangeKind) -> Self {
        Self { key: key.into(), kind }
    }
}

/// The kinds of [`Change`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// The flag is new.
    Added,
    /// Its definition changed, or that of a prerequisite, segment, saved group or bandit it uses.
    Updated,
    /// The flag is gone.
    Removed,
}

/// Members that record a definition's history or origin and have no bearing on its answers.
const BOOKKEEPING: [&str; 4] = ["version", "environmentId", "flagSdkKey", "flagSdkVersion"];

impl FlagSet {
    /// The flags that differ from those of `old`, ordered by key. Layout, the order of members
    /// and a bare change of version are not differences.
    pub fn changes_since(&self, old: &FlagSet) -> Vec<Change> {
        let mut changed = self.direct_changes(old);
        self.add_dependents(&mut changed);
        let flags = changed.into_iter().filter(|((kind, _), _)| *kind == Kind::Flag);
        let mut changes: Vec<_> = flags.map(|((_, key), kind)| Change::new(key, kind)).collect();
        changes.sort_unstable_by(|a, b| a.key.cmp(&b.key));
        changes
    }

    fn direct_changes<'a>(&'a self, old: &'a FlagSet) -> Map<(Kind, &'a str), ChangeKind> {
        let reading = |set: &'a FlagSet| {
            let header = &set.header;
            (
                header.format,
                header.strict_types,
                header.hash_version,
                header.literal_sentry_rollouts,
                &header.environment,
            )
        };
        let read_alike = reading(self) == reading(old);
        let mut changed = Map::default();
        for kind in Kind::ALL {
            let (new, old) = (self.tables.get(kind), old.tables.get(kind));
            let mut kept = 0;
            for slot in new.iter() {
                let before = old.slot(&slot.entry.key);
                kept += usize::from(before.is_some());
                let change = match before {
                    Some(before) if read_alike && same(&before.entry, &slot.entry) => continue,
                    Some(_) => ChangeKind::Updated,
                    None => ChangeKind::Added,
                };
                changed.insert((kind, &*slot.entry.key), change);
            }
            if kept < old.len() {
                let gone = old.iter().filter(|slot| new.slot(&slot.entry.key).is_none());
                changed.extend(gone.map(|slot| ((kind, &*slot.entry.key), ChangeKind::Removed)));
            }
        }
        changed
    }

    fn add_dependents<'a>(&'a self, changed: &mut Map<(Kind, &'a str), ChangeKind>) {
        let links = || {
            Kind::ALL.into_iter().flat_map(|kind| {
                self.tables.get(kind).iter().flat_map(move |slot| {
                    let user = (kind, &*slot.entry.key);
                    slot.entry.links().iter().map(move |link| ((link.kind, &*link.key), user))
                })
            })
        };
        // Most changes reach nothing else, and finding that out needs no graph.
        if changed.is_empty() || !links().any(|(used, _)| changed.contains_key(&used)) {
            return;
        }
        let mut users = Map::<_, Set<_>>::default();
        for (used, user) in links() {
            users.entry(used).or_default().insert(user);
        }
        let mut pending: Vec<_> = changed.keys().copied().collect();
        while let Some(used) = pending.pop() {
            for user in users.remove(&used).into_iter().flatten() {
                changed.entry(user).or_insert(ChangeKind::Updated);
                pending.push(user);
            }
        }
    }
}

fn same(old: &Arc<Entry>, new: &Arc<Entry>) -> bool {
    let meaning = |entry: &Entry| {
        let mut definition: Value = serde_json::from_str(&entry.source).ok()?;
        if let Value::Object(members) = &mut definition {
            members.retain(|name, _| !BOOKKEEPING.contains(&name.as_str()));
        }
        Some(definition)
    };
    Arc::ptr_eq(old, new)
        || old.source == new.source
        || meaning(old).zip(meaning(new)).is_some_and(|(old, new)| js::same(&old, &new))
}
