use serde_json::Value;

use crate::matching::string_set::StringSet;
use crate::matching::{Set, js};

/// The operand of `$in`: scalars that compare without conversion.
#[derive(Debug)]
pub(super) struct ValueSet {
    strings: StringSet,
    /// Numbers, booleans and null, each as its [`bits`].
    others: Option<Box<Set<(u64, i16)>>>,
    any_case: bool,
}

impl ValueSet {
    pub(super) fn new(values: &[Value], any_case: bool) -> Self {
        let strings = values.iter().filter_map(Value::as_str);
        let others: Set<_> = values.iter().filter_map(bits).collect();
        Self {
            strings: if any_case {
                strings.map(str::to_lowercase).collect()
            } else {
                strings.collect()
            },
            others: (!others.is_empty()).then(|| Box::new(others)),
            any_case,
        }
    }

    /// Whether the value, or any item of it, is a member.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn meets(&self, value: &Value) -> bool {
        match value {
            Value::String(text) if !self.any_case => self.strings.contains(text),
            other => self.meets_other(other),
        }
    }

    #[inline(never)]
    fn meets_other(&self, value: &Value) -> bool {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        items.iter().any(|item| self.contains(item))
    }

    fn contains(&self, value: &Value) -> bool {
        match value {
            Value::String(text) if self.any_case => {
                js::with_lowercase(text, |lower| self.strings.contains(lower))
            }
            Value::String(text) => self.strings.contains(text),
            other => self.others.as_ref().zip(bits(other)).is_some_and(|(set, n)| set.contains(&n)),
        }
    }
}

/// A number's bits. The other scalars take patterns of NaN, which JSON cannot hold.
fn bits(value: &Value) -> Option<(u64, i16)> {
    match value {
        // Adding zero turns -0 into 0.
        Value::Number(_) => Some(js::Exact::of(value)).map(|it| ((it.0 + 0.0).to_bits(), it.1)),
        Value::Bool(value) => Some((u64::MAX - 1 - u64::from(*value), 0)),
        Value::Null => Some((u64::MAX, 0)),
        _ => None,
    }
}
