//! Sentry: flags with `match` and `rollout` rules over tags.

mod bucketing;
mod compile;
mod describe;
mod document;
mod evaluate;
mod wire;

use std::sync::{Arc, OnceLock};

use serde_json::{Map, Value};

pub(crate) use self::compile::compile;
pub(crate) use self::describe::describe;
pub(crate) use self::document::{read, write};
pub(crate) use self::evaluate::evaluate;
pub(crate) use self::wire::FLAG;
use crate::ValueType;
use crate::eval::wording::Wording;
use crate::matching::path::Path;
use crate::matching::string_set::StringSet;

const IDENTITY: &str = "userId";

#[derive(Debug)]
pub(crate) struct Flag {
    pub(crate) value_type: ValueType,
    /// Boxed, because most flags have neither part.
    shared: Option<Box<Shared>>,
    rules: Box<[Rule]>,
}

/// What all of a flag's rules have in common.
#[derive(Debug)]
struct Shared {
    /// Flags of one group roll the same number for a user. By default it is the flag's key.
    group: Box<str>,
    tags: Box<[Tag]>,
}

#[derive(Debug)]
struct Rule {
    action: Action,
    tags: Box<[Tag]>,
    result: Value,
    extras: Extras,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Match,
    Rollout(f64),
    Skip,
}

#[derive(Debug)]
struct Tag {
    name: Arc<Path>,
    values: StringSet,
    wording: Wording,
}

/// What a rule hands to the caller beside its result.
#[derive(Debug)]
pub(crate) struct Extras {
    pub(crate) payload: Option<Box<Value>>,
    /// Read from the source when first asked for, since a map is larger than the rest of a flag.
    tags: OnceLock<Box<Map<String, Value>>>,
}

impl Extras {
    /// The tags of the rule at `index` of the flag whose text is `source`.
    pub(crate) fn tags(&self, source: &str, index: usize) -> &Map<String, Value> {
        self.tags.get_or_init(|| {
            let flag: Value = serde_json::from_str(source).unwrap_or_default();
            Box::new(flag["evaluation"][index]["tags"].as_object().cloned().unwrap_or_default())
        })
    }
}

/// A tag's values: itself, or its items.
fn members(tag: &Value) -> impl Iterator<Item = &Value> {
    let members = tag.as_array().map_or(std::slice::from_ref(tag), Vec::as_slice);
    members.iter().filter(|value| !value.is_null() && !value.is_object())
}
