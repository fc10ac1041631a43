//! From a user to a number between 0 and 1, and from there to a variation.

use std::hint::select_unpredictable;
use std::sync::Arc;

use serde_json::Value;

use super::wire::Range;
use crate::Check;
use crate::eval::scope::{Mode, Scope};
use crate::matching::js;
use crate::matching::path::Path;

/// FNV-1a, 32 bits, over UTF-16 code units as JavaScript sees them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fnv(u32);

/// The digits of 00 to 99.
static PAIRS: [[u8; 2]; 100] = {
    let (mut pairs, mut n) = ([[0; 2]; 100], 0);
    while n < 100 {
        pairs[n as usize] = [b'0' + n / 10, b'0' + n % 10];
        n += 1;
    }
    pairs
};

/// The hash of the digits that a `u32` can have before its last eight: none, or 1 to 42.
static HEADS: [Fnv; 43] = {
    let (mut heads, mut n) = ([Fnv::START; 43], 1);
    while n < 43 {
        let tens = if n < 10 { Fnv::START } else { Fnv::START.unit(b'0' as u16 + n / 10) };
        heads[n as usize] = tens.unit(b'0' as u16 + n % 10);
        n += 1;
    }
    heads
};

impl Fnv {
    const START: Self = Self(0x811c_9dc5);

    #[inline]
    const fn unit(self, unit: u16) -> Self {
        Self((self.0 ^ unit as u32).wrapping_mul(0x0100_0193))
    }

    /// Each step waits for the one before. The fewer instructions there are around the steps, the
    /// more of the caller's other work the processor can do meanwhile.
    #[inline(always)]
    fn text(self, text: &str) -> Self {
        let (words, rest) = text.as_bytes().as_chunks::<4>();
        let (mut state, mut seen) = (self, 0);
        for word in words {
            (state, seen) = (state.bytes(word), seen | u32::from_ne_bytes(*word));
        }
        for byte in rest {
            (state, seen) = (state.unit((*byte).into()), seen | u32::from(*byte));
        }
        if seen & 0x8080_8080 == 0 { state } else { self.utf16(text) }
    }

    #[inline(always)]
    fn bytes(self, ascii: &[u8]) -> Self {
        ascii.iter().fold(self, |state, byte| state.unit((*byte).into()))
    }

    #[cold]
    fn utf16(self, text: &str) -> Self {
        text.encode_utf16().fold(self, Self::unit)
    }

    /// The hash of a number's decimal text, which nearly always has eight to ten digits.
    #[inline(always)]
    fn of_decimal(number: u32) -> Self {
        if number < 10_000_000 {
            return Self::START.utf16(itoa::Buffer::new().format(number));
        }
        let (head, high, low) = (number / 100_000_000, number / 10_000 % 10_000, number % 10_000);
        let pairs = [high / 100, high % 100, low / 100, low % 100];
        pairs.iter().fold(HEADS[head as usize], |state, pair| state.bytes(&PAIRS[*pair as usize]))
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
                Some(f64::from(Fnv::of_decimal(seed.text(value).0).0 % 10_000) / 1e4)
            }
            Self::UnknownVersion => None,
        }
    }

    #[inline]
    pub(super) fn bucket(&self, value: &Value) -> Option<f64> {
        match value {
            Value::String(text) => self.hash(text),
            other => js::with_text(other, |text| self.hash(text)),
        }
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
    #[inline(always)]
    pub(super) fn identify<'a>(
        &'a self,
        scope: &Scope<'a, '_, impl Mode>,
    ) -> (&'a Path, Option<&'a Value>) {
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

#[inline(always)]
pub(super) fn hashable<'a>(
    attribute: &Path,
    scope: &Scope<'a, '_, impl Mode>,
) -> Option<&'a Value> {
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
    // The first range that fits, found without leaving the loop, for the same reason.
    let first = ranges.into_iter().enumerate().fold(usize::MAX, |first, (index, range)| {
        first.min(select_unpredictable(in_range(bucket, range), index, usize::MAX))
    });
    (first != usize::MAX).then_some(first)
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
    Check::Bucket {
        purpose,
        key: key.map(js::text),
        bucket,
        ranges: ranges.into_iter().collect(),
        scale: 1.0,
    }
}
