//! feat's JSON, in its documented and its served shape at once.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use crate::json::wire::{Text, or_default};
use crate::load::repair::Shape::{self, Custom, List, Map, Number, Object, RequiredText, Truth};

/// How members of an unusual type are read, in a flag or a segment.
pub(crate) static DEFINITION: Shape = Object(&MEMBERS);
static MEMBERS: [(&str, Shape); 13] = [
    ("key", Shape::Text),
    ("salt", Custom(|salt| Some(crate::matching::js::text(salt).into()))),
    ("valueType", Shape::Text),
    ("archived", Truth),
    ("variations", List(&Object(&[("id", RequiredText)]))),
    ("environments", Map(&DEFINITION)),
    ("isEnabled", Truth),
    ("offVariationId", Shape::Text),
    ("defaultVariationId", Shape::Text),
    ("defaultRollout", ROLLOUT),
    ("defaultBucketingContextKindKey", Shape::Text),
    ("targets", List(&TARGET)),
    ("rules", List(&RULE)),
];
const TARGET: Shape = Object(&[
    ("contextKindKey", RequiredText),
    ("contextKey", RequiredText),
    ("variationId", RequiredText),
]);
const RULE: Shape = Object(&[
    ("id", Shape::Text),
    (
        "position",
        Custom(|it| crate::load::repair::number(it).filter(|_| !it.is_null()).map(Value::from)),
    ),
    ("groups", List(&GROUP)),
    ("conditionGroups", List(&GROUP)),
    ("conditions", List(&CONDITION)),
    ("variationId", Shape::Text),
    ("rollout", ROLLOUT),
    ("bucketingContextKindKey", Shape::Text),
]);
const GROUP: Shape = Object(&[("conditions", List(&CONDITION))]);
const CONDITION: Shape = Object(&[("attributePath", Shape::Text), ("operator", RequiredText)]);
const ROLLOUT: Shape = Object(&[
    ("bucketingContextKindKey", Shape::Text),
    ("variations", List(&Object(&[("variationId", RequiredText), ("weight", Number)]))),
]);

/// A flag. In the documented shape its state is under `environments`, in the same members.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound = "'de: 'a", expecting = "a flag's state")]
pub(super) struct Flag<'a> {
    pub(super) key: Option<Text<'a>>,
    pub(super) salt: Option<Text<'a>>,
    pub(super) value_type: Option<Text<'a>>,
    pub(super) archived: Option<bool>,
    pub(super) variations: Option<Vec<Variation<'a>>>,
    pub(super) environments: Option<BTreeMap<String, Flag<'a>>>,

    pub(super) is_enabled: Option<bool>,
    pub(super) off_variation_id: Option<Text<'a>>,
    pub(super) default_variation_id: Option<Text<'a>>,
    pub(super) default_rollout: Option<Rollout<'a>>,
    pub(super) default_bucketing_context_kind_key: Option<Text<'a>>,
    #[serde(deserialize_with = "or_default")]
    pub(super) targets: Vec<Target<'a>>,
    #[serde(deserialize_with = "or_default")]
    pub(super) rules: Vec<Rule<'a>>,
}

#[derive(Deserialize)]
#[serde(bound = "'de: 'a", expecting = "a variation")]
pub(super) struct Variation<'a> {
    pub(super) id: Text<'a>,
    #[serde(default)]
    pub(super) value: Value,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a target")]
pub(super) struct Target<'a> {
    pub(super) context_kind_key: Text<'a>,
    pub(super) context_key: Text<'a>,
    pub(super) variation_id: Text<'a>,
}

/// A rule of a flag or of a segment.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound = "'de: 'a", expecting = "a rule")]
pub(super) struct Rule<'a> {
    pub(super) id: Option<Text<'a>>,
    pub(super) position: Option<f64>,
    pub(super) groups: Option<Vec<Group<'a>>>,
    pub(super) condition_groups: Option<Vec<Group<'a>>>,
    /// A served segment's rule is one group.
    pub(super) conditions: Option<Vec<Condition<'a>>>,
    pub(super) variation_id: Option<Text<'a>>,
    pub(super) rollout: Option<Rollout<'a>>,
    pub(super) bucketing_context_kind_key: Option<Text<'a>>,
}

#[derive(PartialEq, Deserialize)]
#[serde(bound = "'de: 'a", expecting = "a group of conditions")]
pub(super) struct Group<'a> {
    pub(super) conditions: Vec<Condition<'a>>,
}

#[derive(PartialEq, Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a condition")]
pub(super) struct Condition<'a> {
    pub(super) attribute_path: Option<Text<'a>>,
    pub(super) operator: Text<'a>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) values: Vec<Value>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a rollout")]
pub(super) struct Rollout<'a> {
    pub(super) bucketing_context_kind_key: Option<Text<'a>>,
    pub(super) variations: Vec<Share<'a>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a weighted variation")]
pub(super) struct Share<'a> {
    pub(super) variation_id: Text<'a>,
    pub(super) weight: f64,
}

#[derive(Deserialize)]
#[serde(bound = "'de: 'a")]
pub(super) struct Segment<'a> {
    pub(super) rules: Vec<Rule<'a>>,
}
