//! Sentry: flags with `match` and `rollout` rules over tags.

mod bucketing;
mod compile;
mod document;
mod evaluate;
mod wire;

use std::sync::Arc;

use serde_json::{Map, Value};

pub(crate) use self::compile::compile;
pub(crate) use self::document::{read, write};
pub(crate) use self::evaluate::evaluate;
use crate::ValueType;
use crate::eval::wording::Wording;
use crate::matching::path::Path;
use crate::matching::string_set::StringSet;

const IDENTITY: &str = "userId";

#[derive(Debug)]
pub(crate) struct Flag {
    pub(crate) value_type: ValueType,
    /// Flags of one group roll the same number for a user.
    group: Box<str>,
    tags: Box<[Tag]>,
    rules: Box<[Rule]>,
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
    pub(crate) payload: Option<Value>,
    pub(crate) tags: Map<String, Value>,
}

/// A tag's values: itself, or its items.
fn members(tag: &Value) -> impl Iterator<Item = &Value> {
    let members = tag.as_array().map_or(std::slice::from_ref(tag), Vec::as_slice);
    members.iter().filter(|value| !value.is_null() && !value.is_object())
}
