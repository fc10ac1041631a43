//! JavaScript's conversions, which the vendors' reference SDKs apply to attributes.

use std::cmp::Ordering;

use serde_json::{Number, Value};

use super::scratch::Scratch;
use crate::limits::NESTING;

/// `Boolean(value)`.
#[inline]
pub(crate) fn truthy(value: &Value) -> bool {
    match value {
        Value::Bool(value) => *value,
        Value::Null => false,
        Value::Number(number) => float(number) != 0.0,
        Value::String(text) => !text.is_empty(),
        Value::Array(_) | Value::Object(_) => true,
    }
}

#[inline]
pub(crate) fn float(number: &Number) -> f64 {
    number.as_f64().unwrap_or(f64::NAN)
}

/// A number that compares exactly, also where it is an integer that JavaScript cannot hold: the
/// nearest float, and what that is off by.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Exact(pub(crate) f64, pub(crate) i16);

impl Exact {
    /// `Number(value)`.
    #[inline]
    pub(crate) fn of(value: &Value) -> Self {
        Self::near(number(value), value)
    }

    /// For a `value` that has been read as `float`.
    #[inline]
    pub(crate) fn near(float: f64, value: &Value) -> Self {
        #[cold]
        fn error(float: f64, value: &Value) -> Option<i16> {
            let integer: i128 =
                with_text(value, |text| trim(text).parse().ok()).filter(|_| !value.is_f64())?;
            integer.checked_sub(float as i128)?.try_into().ok()
        }
        let is_large = float.abs() >= (1_u64 << f64::MANTISSA_DIGITS) as f64;
        Self(float, if is_large { error(float, value).unwrap_or(0) } else { 0 })
    }
}

/// Calls `read` with `String(value)`.
#[inline]
pub(crate) fn with_text<T>(value: &Value, read: impl FnOnce(&str) -> T) -> T {
    let mut scratch;
    read(match value {
        Value::String(text) => text,
        other => {
            scratch = Scratch::new();
            push_text(other, &mut scratch);
            scratch.as_str()
        }
    })
}

/// `String(value)`.
pub(crate) fn text(value: &Value) -> String {
    with_text(value, str::to_owned)
}

/// Appends `String(value)`.
pub(crate) fn push_text(value: &Value, out: &mut Scratch) {
    push_nested(value, out, NESTING);
}

fn push_nested(value: &Value, out: &mut Scratch, levels: usize) {
    match value {
        Value::String(text) => out.push_str(text),
        Value::Null => out.push_str("null"),
        Value::Bool(value) => out.push_str(if *value { "true" } else { "false" }),
        Value::Number(number) => match number.as_i128() {
            // Past 2⁵³ JavaScript would round, and two ids would hash alike.
            Some(exact) => out.push_str(itoa::Buffer::new().format(exact)),
            _ => out.push_str(ryu_js::Buffer::new().format(float(number))),
        },
        Value::Object(_) => out.push_str("[object Object]"),
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                if index > 0 {
                    out.push(',');
                }
                if !item.is_null() && levels > 0 {
                    push_nested(item, out, levels - 1);
                }
            }
        }
    }
}

/// `Number(value)`.
#[inline]
pub(crate) fn number(value: &Value) -> f64 {
    match value {
        Value::Number(number) => float(number),
        Value::Null => 0.0,
        Value::Bool(value) => f64::from(*value),
        other => with_text(other, parse_number),
    }
}

fn parse_number(text: &str) -> f64 {
    let text = trim(text);
    let radix = match text.as_bytes() {
        [] => return 0.0,
        [b'0', b'x' | b'X', _, ..] => 16,
        [b'0', b'o' | b'O', _, ..] => 8,
        [b'0', b'b' | b'B', _, ..] => 2,
        _ => {
            // Rust also reads "inf", "nan" and "infinity" in any case.
            let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
            let word = unsigned.starts_with(char::is_alphabetic) && unsigned != "Infinity";
            return if word { f64::NAN } else { text.parse().unwrap_or(f64::NAN) };
        }
    };
    let digits =
        text.chars().skip(2).map(|digit| digit.to_digit(radix).map_or(f64::NAN, f64::from));
    digits.fold(0.0, |sum, digit| sum * f64::from(radix) + digit)
}

/// `text.trim()`.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c == '\u{feff}' || (c.is_whitespace() && c != '\u{85}'))
}

/// Calls `read` with `text.toLowerCase()`.
pub(crate) fn with_lowercase<T>(text: &str, read: impl FnOnce(&str) -> T) -> T {
    // Sigma is the one letter whose lower case depends on its neighbours.
    if text.contains('Σ') {
        return read(&text.to_lowercase());
    }
    let mut lower = Scratch::new();
    text.chars().flat_map(char::to_lowercase).for_each(|letter| lower.push(letter));
    read(lower.as_str())
}

/// Orders strings by their UTF-16 code units.
pub(crate) fn compare(left: &str, right: &str) -> Ordering {
    if left.is_ascii() || right.is_ascii() {
        left.cmp(right)
    } else {
        left.encode_utf16().cmp(right.encode_utf16())
    }
}

/// Deep equality in which `1` equals `1.0` and the order of members does not count.
pub(crate) fn same(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Number(_), Value::Number(_)) => Exact::of(left) == Exact::of(right),
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|(l, r)| same(l, r))
        }
        (Value::Object(left), Value::Object(right)) => {
            left.len() == right.len()
                && left.iter().all(|(name, l)| right.get(name).is_some_and(|r| same(l, r)))
        }
        _ => left == right,
    }
}
