//! Looking through definitions.

use serde_json::Value;

use crate::FlagSet;
use crate::matching::{Map, Set};
use crate::set::entry::{Entry, Kind};

impl FlagSet {
    /// The kind, key and JSON text of each flag, segment, saved group, bandit and experiment, in
    /// an order that depends only on their kinds and keys.
    pub fn definitions(&self) -> impl Iterator<Item = (&'static str, &str, &str)> {
        Kind::ALL.into_iter().flat_map(|kind| {
            let slots = self.tables.get(kind).sorted().into_iter();
            slots.map(move |slot| (kind.as_str(), &*slot.entry.key, &*slot.entry.source))
        })
    }

    /// Those of the [`definitions`](Self::definitions) that can bear on the answers of the flags
    /// `keys`: their own, and those of all that they refer to.
    pub fn definitions_behind<'k>(
        &self,
        keys: impl IntoIterator<Item = &'k str>,
    ) -> impl Iterator<Item = (&'static str, &str, &str)> {
        let flags = keys.into_iter().filter_map(|key| self.flag(key));
        let mut pending: Vec<_> = flags.map(|flag| (Kind::Flag, flag.slot)).collect();
        let mut reached = Set::default();
        while let Some((kind, slot)) = pending.pop() {
            if !reached.insert((kind.as_str(), &*slot.entry.key)) {
                continue;
            }
            for link in slot.entry.links() {
                let linked = self.tables.get(link.kind).slot(&link.key);
                pending.extend(linked.map(|slot| (link.kind, slot)));
            }
        }
        self.definitions().filter(move |(kind, key, _)| reached.contains(&(*kind, *key)))
    }

    /// The keys of the flags that have `text`, in any case, within a member of a list. That can be
    /// in their rules, or in a segment or saved group of theirs. [`rules`](Self::rules) shows only
    /// the start of a long list.
    pub fn flags_listing(&self, text: &str) -> Vec<&str> {
        let text = text.to_lowercase();
        let mut groups = Map::<&str, bool>::default();
        let mut found = Vec::new();
        for flag in self.flags() {
            let (mut open, mut seen) = (vec![&*flag.slot.entry], Map::<&str, ()>::default());
            let mut is_listed = lists(&flag.slot.entry, &text);
            while !is_listed && let Some(entry) = open.pop() {
                for link in entry.links().iter().filter(|link| link.kind != Kind::Flag) {
                    let Some(slot) = self.tables.get(link.kind).slot(&link.key) else { continue };
                    if seen.insert(&link.key, ()).is_none() {
                        is_listed |=
                            *groups.entry(&link.key).or_insert_with(|| lists(&slot.entry, &text));
                        open.push(&slot.entry);
                    }
                }
            }
            if is_listed {
                found.push(flag.key());
            }
        }
        found
    }
}

fn lists(entry: &Entry, text: &str) -> bool {
    let definition: Value = serde_json::from_str(&entry.source).unwrap_or_default();
    let mut open = vec![(&definition, false)];
    while let Some((value, is_member)) = open.pop() {
        match value {
            Value::Array(items) => open.extend(items.iter().map(|item| (item, true))),
            // feat's list of individual targets is one of objects.
            Value::Object(members) => {
                open.extend(members.iter().map(|(name, value)| (value, name == "contextKey")));
            }
            Value::String(own) if is_member && own.to_lowercase().contains(text) => return true,
            Value::Number(own) if is_member && own.to_string().contains(text) => return true,
            _ => {}
        }
    }
    false
}
