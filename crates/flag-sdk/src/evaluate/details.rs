//! Results that own their data.

use flag_core::growthbook::ExperimentResult;
use flag_core::{Evaluation, Reason, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Map;

/// A flag's value for one user, and why.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Details<T = Value> {
    /// The value, or the caller's default.
    pub value: T,
    /// Why. It is [`Reason::TypeMismatch`] if the flag has a value that is not a `T`.
    pub reason: Reason,
    /// The position of the rule that decided, from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule_index: Option<usize>,
    /// The id of the rule that decided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule_id: Option<String>,
    /// The id of a feat variation, or the key of a GrowthBook experiment's variation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variation: Option<String>,
    /// The GrowthBook experiment that decided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub experiment: Option<Outcome>,
    /// The payload of the Sentry rule that decided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payload: Option<Value>,
    /// The tags of the Sentry rule that decided.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub tags: Map<String, Value>,
    /// The properties of a FeatureHub feature.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub properties: Map<String, Value>,
    /// Whether a source of higher priority had not loaded, and so may yet give another answer.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub provisional: bool,
}

impl<T: DeserializeOwned> Details<T> {
    #[inline(always)]
    pub(crate) fn new(evaluation: &Evaluation<'_>, default: T) -> Self {
        Self::build(evaluation, evaluation.get(), default)
    }
}

impl<T> Details<T> {
    // Inlined, these 400 bytes are written where they stay.
    #[inline(always)]
    pub(crate) fn build(evaluation: &Evaluation<'_>, value: Option<T>, default: T) -> Self {
        let mismatch = value.is_none() && !evaluation.value().is_null();
        Self {
            value: value.unwrap_or(default),
            reason: if mismatch { Reason::TypeMismatch } else { evaluation.reason() },
            rule_index: evaluation.rule_index(),
            rule_id: evaluation.rule_id().map(str::to_owned),
            variation: evaluation.variation().map(str::to_owned),
            experiment: evaluation.experiment().as_ref().map(Outcome::from),
            payload: evaluation.payload().cloned(),
            tags: evaluation.tags().cloned().unwrap_or_default(),
            properties: evaluation.properties().cloned().unwrap_or_default(),
            provisional: evaluation.is_provisional(),
        }
    }
}

/// What an experiment gave one user.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Outcome<T = Value> {
    /// The experiment's key.
    pub experiment_key: String,
    /// The id of the experiment's phase.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<String>,
    /// The flag that the experiment is a rule of.
    pub flag: Option<String>,
    /// Whether the user is in the experiment. If not, the value is the first variation.
    pub in_experiment: bool,
    /// The variation's value.
    pub value: T,
    /// The variation's position, from 0.
    pub variation_id: usize,
    /// The variation's key.
    pub variation_key: String,
    /// The variation's name.
    pub variation_name: Option<String>,
    /// Whether the variation hands the user on to the flag's next rule.
    pub passthrough: bool,
    /// Whether a hash chose the variation, as opposed to an override.
    pub hash_used: bool,
    /// The attribute that identifies the user.
    pub hash_attribute: String,
    /// That attribute's value.
    pub hash_value: Value,
    /// The hash, from 0 to 1.
    pub bucket: Option<f64>,
    /// Whether a stored assignment chose the variation.
    pub sticky_bucket_used: bool,
    /// The leaf of the contextual bandit that gave the weights.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub leaf_id: Option<i64>,
    /// That bandit's version.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandit_version: Option<i64>,
}

impl<T> Outcome<T> {
    pub(crate) fn new(result: &ExperimentResult<'_>, value: T) -> Self {
        Self {
            experiment_key: result.experiment_key().to_owned(),
            phase: result.phase().map(str::to_owned),
            flag: result.flag().map(str::to_owned),
            in_experiment: result.in_experiment(),
            value,
            variation_id: result.variation_id(),
            variation_key: result.variation_key().to_owned(),
            variation_name: result.variation_name().map(str::to_owned),
            passthrough: result.passthrough(),
            hash_used: result.hash_used(),
            hash_attribute: result.hash_attribute().to_owned(),
            hash_value: result.hash_value().clone(),
            bucket: result.bucket(),
            sticky_bucket_used: result.sticky_bucket_used(),
            leaf_id: result.bandit().map(|leaf| leaf.leaf_id),
            bandit_version: result.bandit().and_then(|leaf| leaf.bandit_version),
        }
    }
}

impl From<&ExperimentResult<'_>> for Outcome {
    fn from(result: &ExperimentResult<'_>) -> Self {
        Self::new(result, result.value().clone())
    }
}
