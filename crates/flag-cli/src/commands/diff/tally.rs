//! Counts differences in memory that does not grow with the number of users.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use flag_sdk::{Context, Evaluation, Value};
use serde::Serialize;

use crate::input::flags::Loaded;

const EXAMPLES: usize = 3;
/// The kinds of change that are told apart for one flag.
const CHANGES: usize = 100;

#[derive(Serialize)]
pub(super) struct Tally<'a> {
    #[serde(skip)]
    sides: [&'a Loaded; 2],
    pub(super) contexts: usize,
    /// The users for whom any flag differs.
    pub(super) changed: usize,
    pub(super) flags: BTreeMap<&'a str, FlagTally>,
}

#[derive(Default, Serialize)]
pub(super) struct FlagTally {
    changed: usize,
    pub(super) changes: Vec<Change>,
    /// The users whose change is past the ones that are told apart.
    pub(super) other: usize,
}

#[derive(Serialize)]
pub(super) struct Change {
    pub(super) from: Value,
    pub(super) to: Value,
    pub(super) users: usize,
    pub(super) examples: Vec<Example>,
}

#[derive(Serialize)]
pub(super) struct Example {
    pub(super) line: usize,
    pub(super) context: Context,
}

impl<'a> Tally<'a> {
    pub(super) fn new(old: &'a Loaded, new: &'a Loaded) -> Self {
        let keys = old.flags.flags().chain(new.flags.flags()).map(|flag| flag.key());
        let flags = keys.map(|key| (key, FlagTally::default())).collect();
        Self { sides: [old, new], contexts: 0, changed: 0, flags }
    }

    pub(super) fn add(&mut self, line: usize, context: &Context) {
        let mut differs = false;
        for (key, flag) in &mut self.flags {
            let [old, new] = self.sides.map(|side| side.evaluate(key, context));
            if !same_answer(&old, &new) {
                differs = true;
                flag.add(old.value(), new.value(), || Example { line, context: context.clone() });
            }
        }
        self.contexts += 1;
        self.changed += usize::from(differs);
    }

    /// Leaves the flags that differ, with their commonest change first.
    pub(super) fn finish(&mut self) {
        self.flags.retain(|_, flag| flag.changed > 0);
        self.flags.values_mut().for_each(|flag| flag.changes.sort_by_key(|it| Reverse(it.users)));
    }
}

impl FlagTally {
    fn add(&mut self, from: &Value, to: &Value, example: impl FnOnce() -> Example) {
        self.changed += 1;
        let known = self.changes.iter().position(|it| same(&it.from, from) && same(&it.to, to));
        let index = known.unwrap_or(self.changes.len());
        if known.is_none() && index < CHANGES {
            let (from, to) = (from.clone(), to.clone());
            self.changes.push(Change { from, to, users: 0, examples: Vec::new() });
        }
        let Some(change) = self.changes.get_mut(index) else { return self.other += 1 };
        change.users += 1;
        if change.examples.len() < EXAMPLES {
            change.examples.push(example());
        }
    }
}

/// FeatureHub's JSON text is compared as the JSON that a program would get from it.
fn same_answer(old: &Evaluation<'_>, new: &Evaluation<'_>) -> bool {
    let decoded = |result: &Evaluation<'_>| result.get::<Value>().unwrap_or_default();
    let has_text = old.value().is_string() || new.value().is_string();
    same(old.value(), new.value()) || (has_text && same(&decoded(old), &decoded(new)))
}

/// Equality under which `1` and `1.0` are one number.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(x), Value::Number(y)) if x.is_f64() || y.is_f64() => {
            x.as_f64() == y.as_f64()
        }
        (Value::Array(x), Value::Array(y)) => {
            x.len() == y.len() && x.iter().zip(y).all(|(x, y)| same(x, y))
        }
        (Value::Object(x), Value::Object(y)) => {
            x.len() == y.len() && x.iter().all(|(name, x)| y.get(name).is_some_and(|y| same(x, y)))
        }
        _ => a == b,
    }
}
