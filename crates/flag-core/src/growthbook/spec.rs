//! The helper functions of GrowthBook's SDK specification, under their names there.
//!
//! Each calls the code that evaluation uses. They serve the official test suite, and anyone who
//! has to reproduce an assignment, say in a data warehouse.

use super::bucketing::{self, Seed};
use super::url_target;

/// A value's bucket, from 0 up to 1. There is none for an unknown hash version.
pub fn hash(seed: &str, value: &str, version: u32) -> Option<f64> {
    Seed::new(seed, version.into()).hash(value)
}

/// Whether a user is in the part of a namespace from `range.0` up to `range.1`.
pub fn in_namespace(value: &str, namespace: &str, range: (f64, f64)) -> bool {
    Seed::namespace(namespace).hash(value).is_some_and(|bucket| bucketing::in_range(bucket, range))
}

/// Equal weights for `variations` variations.
pub fn equal_weights(variations: usize) -> impl Iterator<Item = f64> {
    bucketing::equal_weights(variations)
}

/// The range of buckets of each variation.
pub fn bucket_ranges(
    variations: usize,
    coverage: f64,
    weights: &[f64],
) -> impl Iterator<Item = (f64, f64)> {
    bucketing::ranges(variations, coverage, weights)
}

/// The first range that holds `bucket`.
pub fn choose_variation(bucket: f64, ranges: &[(f64, f64)]) -> Option<usize> {
    bucketing::choose(bucket, ranges.iter().copied())
}

/// The variation that a URL's query forces on an experiment.
pub fn query_string_override(experiment: &str, url: &str, variations: usize) -> Option<usize> {
    url_target::query_override(experiment, url, variations)
}

/// The plain text of an encrypted member of a payload, given the base64 key.
pub fn decrypt(encrypted: &str, key: &str) -> Option<String> {
    super::decrypt::decrypt(encrypted, key).ok()
}
