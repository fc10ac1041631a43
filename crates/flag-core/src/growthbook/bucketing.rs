//! From a user to a number between 0 and 1, and from there to a variation.

use std::sync::Arc;

use serde_json::Value;

use super::wire::Range;
use crate::Check;
use crate::eval::scope::Scope;
use crate::matching::js;
use crate::matching::path::Path;

/// FNV-1a, 32 bits, over UTF-16 code units as JavaScript sees them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fnv(u32);

impl Fnv {
    const START: Self = Self(0x811c_9dc5);

    #[inline]
    fn unit(self, unit: u16) -> Self {
        Self((self.0 ^ u32::from(unit)).wrapping_mul(0x0100_0193))
    }

    #[inline]
    fn text(self, text: &str) -> Self {
        if text.is_ascii() {
            text.bytes().map(u16::from).fold(self, Self::unit)
        } else {
            text.encode_utf16().fold(self, Self::unit)
        }
    }
}

#[derive(Debug)]
pub(super) enum Seed {
    /// Version 1 hashes the seed after the value.
    After(Box<str>),
    /// Version 2 hashes it first, so that much is done at load.
    Before(Fnv),
    UnknownVersion,
}

impl Seed {
    pub(super) fn new(seed: &str, version: f64) -> Self {
        match version {
            1.0 => Self::After(seed.into()),
            2.0 => Self::Before(Fnv::START.text(seed)),
            _ => Self::UnknownVersion,
        }
    }

    pub(super) fn namespace(name: &str) -> Self {
        Self::After(["__", name].concat().into())
    }

    #[inline]
    pub(super) fn hash(&self, value: &str) -> Option<f64> {
        match self {
            Self::After(seed) => Some(f64::from(Fnv::START.text(value).text(seed).0 % 1000) / 1e3),
            Self::Before(seed) => {
                let again = Fnv::START.text(itoa::Buffer::new().format(seed.text(value).0));
                Some(f64::from(again.0 % 10_000) / 1e4)
            }
            Self::UnknownVersion => None,
        }
    }

    #[inline]
    pub(super) fn bucket(&self, value: &Value) -> Option<f64> {
        js::with_text(value, |text| self.hash(text))
    }
}

/// Which attribute to hash, and how.
#[derive(Debug)]
pub(super) struct Bucketer {
    pub(super) attribute: Arc<Path>,
    /// Absent too where sticky bucketing is disabled, since it applies only along with that.
    pub(super) fallback: Option<Arc<Path>>,
    pub(super) seed: Seed,
}

impl Bucketer {
    /// The attribute that identifies the user, and its value if it has a usable one.
    #[inline]
    pub(super) fn identify<'a>(&'a self, scope: &Scope<'a, '_>) -> (&'a Path, Option<&'a Value>) {
        let value = hashable(&self.attribute, scope);
        if value.is_none()
            && scope.inputs.sticky.is_some()
            && let Some(fallback) = &self.fallback
            && let Some(value) = hashable(fallback, scope)
        {
            return (fallback, Some(value));
        }
        (&self.attribute, value)
    }
}

#[inline]
pub(super) fn hashable<'a>(attribute: &Path, scope: &Scope<'a, '_>) -> Option<&'a Value> {
    scope.attribute(attribute).filter(|value| match value {
        Value::String(text) => !text.is_empty(),
        other => js::truthy(other) && (other.is_number() || !scope.set.header.strict_types),
    })
}

#[inline]
pub(super) fn in_range(bucket: f64, (start, end): Range) -> bool {
    // Both sides at once: which way a hash falls cannot be predicted, so branches are dear.
    (start <= bucket) & (bucket < end)
}

#[inline]
pub(super) fn choose(bucket: f64, ranges: impl IntoIterator<Item = Range>) -> Option<usize> {
    ranges.into_iter().position(|range| in_range(bucket, range))
}

pub(super) fn equal_weights(count: usize) -> impl Iterator<Item = f64> + Clone {
    std::iter::repeat_n(1.0 / count as f64, count)
}

pub(super) fn weights_fit(weights: &[f64], count: usize) -> bool {
    weights.len() == count && (0.99..=1.01).contains(&weights.iter().sum::<f64>())
}

/// The range of each of `count` variations. Weights that do not fit give way to equal ones.
pub(super) fn ranges(
    count: usize,
    coverage: f64,
    weights: &[f64],
) -> impl Iterator<Item = Range> + Clone {
    let coverage = coverage.clamp(0.0, 1.0);
    let given = if weights_fit(weights, count) { weights } else { &[] };
    given.iter().copied().chain(equal_weights(count)).take(count).scan(0.0, move |next, weight| {
        let start = *next;
        *next += weight;
        Some((start, start + coverage * weight))
    })
}

pub(super) fn check(
    purpose: &'static str,
    key: Option<&Value>,
    bucket: Option<f64>,
    ranges: impl IntoIterator<Item = Range>,
) -> Check {
    Check::Bucket { purpose, key: key.map(js::text), bucket, ranges: ranges.into_iter().collect() }
}
