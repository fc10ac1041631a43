//! FeatureHub's JSON. Any optional member can be null.

use serde::Deserialize;
use serde_json::Value;

use crate::json::wire::{Text, or_default};
use crate::load::repair::Shape::{self, Custom, List, Object, RequiredText, Truth};

/// How members of an unusual type are read.
pub(crate) const FEATURE: Shape = Object(&[
    ("id", Shape::Text),
    ("l", Truth),
    ("type", Shape::Text),
    ("strategies", List(&STRATEGY)),
]);
const STRATEGY: Shape = Object(&[
    ("id", Shape::Text),
    (
        "percentage",
        Custom(|it| crate::load::repair::number(it).filter(|_| !it.is_null()).map(Value::from)),
    ),
    ("percentageAttributes", List(&RequiredText)),
    ("attributes", List(&ATTRIBUTE)),
]);
const ATTRIBUTE: Shape =
    Object(&[("fieldName", RequiredText), ("type", RequiredText), ("conditional", RequiredText)]);

#[derive(Deserialize)]
#[serde(bound = "'de: 'a")]
pub(super) struct Feature<'a> {
    pub(super) id: Option<Text<'a>>,
    #[serde(rename = "l")]
    pub(super) locked: Option<bool>,
    #[serde(rename = "type")]
    pub(super) value_type: Option<Text<'a>>,
    #[serde(default)]
    pub(super) value: Value,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) strategies: Vec<Strategy<'a>>,
    #[serde(default, rename = "v")]
    pub(super) applied: Value,
    #[serde(default, rename = "fp")]
    pub(super) properties: Value,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a strategy")]
pub(super) struct Strategy<'a> {
    pub(super) id: Option<Text<'a>>,
    #[serde(default)]
    pub(super) value: Value,
    pub(super) percentage: Option<f64>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) percentage_attributes: Vec<Text<'a>>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) attributes: Vec<Attribute<'a>>,
}

#[derive(PartialEq, Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a strategy's attribute")]
pub(super) struct Attribute<'a> {
    pub(super) field_name: Text<'a>,
    #[serde(rename = "type")]
    pub(super) field_type: Text<'a>,
    pub(super) conditional: Text<'a>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) values: Vec<Value>,
}
