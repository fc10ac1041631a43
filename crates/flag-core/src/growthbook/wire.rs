//! GrowthBook's JSON.

use serde::Deserialize;
use serde_json::Value;

use crate::json::wire::{Text, or_default, present, unless_zero};

pub(super) type Range = (f64, f64);

/// The one member of a rule that stands in for one which could not be read.
pub(super) const UNREADABLE: &str = "$unreadable";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a")]
pub(super) struct Feature<'a> {
    #[serde(default)]
    pub(super) default_value: Value,
    #[serde(default, deserialize_with = "or_default")]
    #[allow(clippy::vec_box, reason = "a vector of rules is past the allocator's quick sizes")]
    pub(super) rules: Vec<Box<Rule<'a>>>,
}

/// A feature's rule, or an experiment on its own. The two share most of their members.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a rule")]
pub(super) struct Rule<'a> {
    pub(super) id: Option<Text<'a>>,
    #[serde(default)]
    pub(super) condition: Value,
    pub(super) parent_conditions: Option<Vec<Parent<'a>>>,
    pub(super) filters: Option<Vec<Filter<'a>>>,
    /// In a rule the value to serve, even null; in an experiment the index of a variation.
    #[serde(default, deserialize_with = "present")]
    pub(super) force: Option<Value>,
    pub(super) tracks: Option<Vec<Track<'a>>>,

    #[serde(default, deserialize_with = "unless_zero")]
    pub(super) hash_attribute: Option<Text<'a>>,
    pub(super) fallback_attribute: Option<Text<'a>>,
    pub(super) hash_version: Option<f64>,
    #[serde(default, deserialize_with = "unless_zero")]
    pub(super) seed: Option<Text<'a>>,
    #[serde(default, deserialize_with = "present")]
    pub(super) coverage: Option<Option<f64>>,
    pub(super) range: Option<Range>,

    #[serde(default, deserialize_with = "unless_zero")]
    pub(super) key: Option<Text<'a>>,
    pub(super) name: Option<Text<'a>>,
    pub(super) phase: Option<Text<'a>>,
    pub(super) variations: Option<Vec<Value>>,
    pub(super) meta: Option<Vec<Meta<'a>>>,
    pub(super) weights: Option<Vec<f64>>,
    pub(super) ranges: Option<Vec<Range>>,
    pub(super) namespace: Option<(Text<'a>, f64, f64)>,
    pub(super) disable_sticky_bucketing: Option<bool>,
    pub(super) bucket_version: Option<u32>,
    pub(super) min_bucket_version: Option<u32>,
    pub(super) contextual_variations: Option<Vec<Value>>,
    pub(super) contextual_bandit_ref: Option<Text<'a>>,

    #[serde(default, rename = "$unreadable")]
    pub(super) unreadable: bool,

    pub(super) active: Option<bool>,
    pub(super) status: Option<Text<'a>>,
    pub(super) manual: Option<bool>,
    pub(super) url_patterns: Option<Vec<UrlPattern<'a>>>,
    pub(super) persist_query_string: Option<bool>,
}

#[derive(Deserialize)]
#[serde(bound = "'de: 'a", expecting = "a prerequisite")]
pub(super) struct Parent<'a> {
    pub(super) id: Text<'a>,
    #[serde(default)]
    pub(super) condition: Value,
    pub(super) gate: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a", expecting = "a filter")]
pub(super) struct Filter<'a> {
    #[serde(default, deserialize_with = "present")]
    pub(super) seed: Option<Text<'a>>,
    pub(super) ranges: Vec<Range>,
    pub(super) hash_version: Option<f64>,
    pub(super) attribute: Option<Text<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(bound = "'de: 'a", expecting = "a variation's meta")]
pub(super) struct Meta<'a> {
    pub(super) key: Option<Text<'a>>,
    pub(super) name: Option<Text<'a>>,
    pub(super) passthrough: Option<bool>,
}

#[derive(Deserialize)]
#[serde(bound = "'de: 'a", expecting = "a URL pattern")]
pub(super) struct UrlPattern<'a> {
    #[serde(rename = "type")]
    pub(super) kind: Option<Text<'a>>,
    pub(super) pattern: Text<'a>,
    pub(super) include: Option<bool>,
}

#[derive(Deserialize)]
#[serde(bound = "'de: 'a", expecting = "a track")]
pub(super) struct Track<'a> {
    pub(super) experiment: Rule<'a>,
    pub(super) result: TrackResult<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound = "'de: 'a")]
pub(super) struct TrackResult<'a> {
    pub(super) value: Value,
    pub(super) variation_id: u32,
    #[serde(flatten)]
    pub(super) meta: Meta<'a>,
    pub(super) in_experiment: Option<bool>,
    pub(super) hash_used: Option<bool>,
    pub(super) sticky_bucket_used: Option<bool>,
    pub(super) hash_attribute: Option<Text<'a>>,
    pub(super) hash_value: Value,
    pub(super) bucket: Option<f64>,
    pub(super) leaf_id: Option<i64>,
    pub(super) variation_weights: Option<Vec<f64>>,
    pub(super) bandit_version: Option<i64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Bandit {
    pub(super) bandit_version: Option<i64>,
    pub(super) contexts: Option<Vec<Leaf>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a bandit's context")]
pub(super) struct Leaf {
    pub(super) leaf_id: i64,
    #[serde(default)]
    pub(super) condition: Value,
    pub(super) weights: Vec<f64>,
}
