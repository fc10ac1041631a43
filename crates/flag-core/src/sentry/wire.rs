//! Sentry's JSON.

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::json::wire::{Text, or_default};
use crate::load::repair::Shape::{self, Custom, List, Object};

/// How members of an unusual type are read.
pub(crate) const FLAG: Shape = Object(&[
    ("kind", Shape::Text),
    ("group", Shape::Text),
    ("tags", TAGS),
    ("evaluation", List(&Object(&[("type", Shape::Text), ("tags", TAGS)]))),
]);
/// PHP writes an empty object as `[]`.
const TAGS: Shape = Custom(|tags| {
    let is_empty = tags.as_array().is_some_and(Vec::is_empty) || !crate::matching::js::truthy(tags);
    (!is_empty).then(|| tags.clone())
});

#[derive(Deserialize)]
#[serde(bound = "'de: 'a")]
pub(super) struct Flag<'a> {
    pub(super) kind: Option<Text<'a>>,
    pub(super) group: Option<Text<'a>>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) tags: Map<String, Value>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) evaluation: Vec<Rule<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound = "'de: 'a", expecting = "a rule")]
pub(super) struct Rule<'a> {
    #[serde(rename = "type")]
    pub(super) kind: Option<Text<'a>>,
    pub(super) percentage: Value,
    pub(super) result: Value,
    pub(super) payload: Option<Value>,
    #[serde(deserialize_with = "or_default")]
    pub(super) tags: Map<String, Value>,
}
