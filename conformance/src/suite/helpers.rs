//! The sections that test one helper function each.

use anyhow::Result;
use flag_core::growthbook::spec;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::compare::{close, equal};

/// The suite gives weights and ranges rounded to eight places.
const ROUNDING: f64 = 1e-8;

pub(super) fn hash(case: &Value) -> Result<()> {
    let (seed, value, version, expected): (&str, &str, u32, Value) =
        Deserialize::deserialize(case)?;
    equal(&json!(spec::hash(seed, value, version)), &expected)
}

pub(super) fn bucket_range(case: &Value) -> Result<()> {
    let (count, coverage, weights): (usize, f64, Option<Vec<f64>>) =
        Deserialize::deserialize(&case[1])?;
    let ranges: Vec<_> =
        spec::bucket_ranges(count, coverage, &weights.unwrap_or_default()).collect();
    close(&json!(ranges), &case[2], ROUNDING)
}

pub(super) fn choose_variation(case: &Value) -> Result<()> {
    let (_, bucket, ranges, expected): (&str, f64, Vec<_>, Value) = Deserialize::deserialize(case)?;
    equal(&spec::choose_variation(bucket, &ranges).map_or(json!(-1), Value::from), &expected)
}

pub(super) fn query_string_override(case: &Value) -> Result<()> {
    let (_, key, url, count, expected): (&str, &str, &str, usize, Value) =
        Deserialize::deserialize(case)?;
    equal(&json!(spec::query_string_override(key, url, count)), &expected)
}

pub(super) fn in_namespace(case: &Value) -> Result<()> {
    let (_, id, (name, start, end), expected): (&str, &str, (&str, f64, f64), Value) =
        Deserialize::deserialize(case)?;
    equal(&spec::in_namespace(id, name, (start, end)).into(), &expected)
}

pub(super) fn equal_weights(case: &Value) -> Result<()> {
    // A count cannot be negative in our API, so the nearest one that exists stands in.
    let count = i64::deserialize(&case[0])?.max(0).try_into()?;
    close(&spec::equal_weights(count).collect(), &case[1], ROUNDING)
}

pub(super) fn decrypt(case: &Value) -> Result<()> {
    let (_, encrypted, key, expected): (&str, &str, &str, Value) = Deserialize::deserialize(case)?;
    equal(&json!(spec::decrypt(encrypted, key)), &expected)
}
