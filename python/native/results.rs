//! Results as dicts, whose keys are the fields of the package's dataclasses.

use std::time::{SystemTime, UNIX_EPOCH};

use flag_sdk::flag_core::Step;
use flag_sdk::{Context, Details, Explained, Outcome, Status, TestFlags, Value};
use pyo3::prelude::*;
use serde_json::json;

use crate::json::Json;

#[derive(IntoPyObject)]
pub(crate) struct DetailsFields<'py> {
    value: Bound<'py, PyAny>,
    reason: &'static str,
    rule_index: Option<usize>,
    rule_id: Option<String>,
    variation: Option<String>,
    experiment: Option<OutcomeFields>,
    payload: Option<Json>,
    tags: Json,
    properties: Json,
    provisional: bool,
}

impl<'py> DetailsFields<'py> {
    /// `value` stands for that of `details`.
    pub(crate) fn new<T>(value: Bound<'py, PyAny>, details: Details<T>) -> Self {
        Self {
            value,
            reason: details.reason.as_str(),
            rule_index: details.rule_index,
            rule_id: details.rule_id,
            variation: details.variation,
            experiment: details.experiment.map(OutcomeFields::from),
            payload: details.payload.map(Json),
            tags: Json(Value::Object(details.tags)),
            properties: Json(Value::Object(details.properties)),
            provisional: details.provisional,
        }
    }
}

#[derive(IntoPyObject)]
pub(crate) struct OutcomeFields {
    experiment_key: String,
    phase: Option<String>,
    flag: Option<String>,
    value: Json,
    variation_id: usize,
    variation_key: String,
    variation_name: Option<String>,
    hash_used: bool,
    hash_attribute: String,
    hash_value: Json,
    bucket: Option<f64>,
    sticky_bucket_used: bool,
    leaf_id: Option<i64>,
    bandit_version: Option<i64>,
}

impl From<Outcome> for OutcomeFields {
    fn from(outcome: Outcome) -> Self {
        Self {
            experiment_key: outcome.experiment_key,
            phase: outcome.phase,
            flag: outcome.flag,
            value: Json(outcome.value),
            variation_id: outcome.variation_id,
            variation_key: outcome.variation_key,
            variation_name: outcome.variation_name,
            hash_used: outcome.hash_used,
            hash_attribute: outcome.hash_attribute,
            hash_value: Json(outcome.hash_value),
            bucket: outcome.bucket,
            sticky_bucket_used: outcome.sticky_bucket_used,
            leaf_id: outcome.leaf_id,
            bandit_version: outcome.bandit_version,
        }
    }
}

#[derive(IntoPyObject)]
pub(crate) struct ExplainedFields<'py> {
    details: DetailsFields<'py>,
    source: Option<String>,
    decided_by: Json,
    steps: Vec<StepFields>,
}

impl<'py> ExplainedFields<'py> {
    pub(crate) fn new(py: Python<'py>, explained: Explained) -> PyResult<Self> {
        let value = crate::json::to_python(py, &explained.details.value)?;
        Ok(Self {
            details: DetailsFields::new(value, explained.details),
            source: explained.source,
            decided_by: Json(json!(explained.decided_by)),
            steps: explained.steps.iter().map(StepFields::from).collect(),
        })
    }
}

#[derive(IntoPyObject)]
struct StepFields {
    text: String,
    passed: bool,
    steps: Vec<StepFields>,
}

impl From<&Step> for StepFields {
    fn from(step: &Step) -> Self {
        let steps = step.steps.iter().map(Self::from).collect();
        Self { text: step.to_string(), passed: step.is_met(), steps }
    }
}

#[derive(IntoPyObject)]
pub(crate) struct StatusFields {
    name: String,
    state: &'static str,
    provenance: Json,
    has_flags: bool,
    last_update: Option<f64>,
    fault: Option<String>,
    last_error: Option<String>,
    last_error_at: Option<f64>,
    dropped: Json,
}

impl From<Status> for StatusFields {
    fn from(status: Status) -> Self {
        let seconds = |time: SystemTime| time.duration_since(UNIX_EPOCH).unwrap_or_default();
        Self {
            state: status.state.as_str(),
            provenance: Json(json!(status.provenance)),
            has_flags: status.has_flags(),
            last_update: status.last_update.map(|time| seconds(time).as_secs_f64()),
            fault: status.fault.map(|error| error.to_string()),
            last_error: status.last_error.map(|error| error.to_string()),
            last_error_at: status.last_error_at.map(|time| seconds(time).as_secs_f64()),
            dropped: Json(json!(status.dropped)),
            name: status.name,
        }
    }
}

#[derive(IntoPyObject)]
#[allow(clippy::large_enum_variant, reason = "each is converted at once")]
pub(crate) enum EventFields {
    Flag { key: String, kind: &'static str },
    Status(StatusFields),
}

/// The first conversion of each type makes its keys. PyO3 releases the GIL for that, and takes a lock
/// that a fork must not find held. So it is done at the import.
pub(crate) fn convert_one_of_each(py: Python<'_>) -> PyResult<()> {
    let flags = TestFlags::new();
    flags.set_variation("flag", "user", [true, false], 0);
    let client = flags.client();
    ExplainedFields::new(py, client.explain("flag", &Context::new("user")))?.into_pyobject(py)?;
    StatusFields::from(client.status()).into_pyobject(py)?;
    EventFields::Flag { key: String::new(), kind: "" }.into_pyobject(py)?;
    Ok(())
}
