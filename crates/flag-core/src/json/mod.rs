//! JSON helpers that the formats share.

pub(crate) mod lenient;
pub(crate) mod raw;
pub(crate) mod stringify;
pub(crate) mod wire;

use serde_json::Value;

/// Makes integers of whole numbers such as `25.0`, at any depth.
pub(crate) fn make_whole(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(make_whole),
        Value::Object(members) => members.values_mut().for_each(make_whole),
        Value::Number(number) => {
            let whole = number.as_f64().filter(|float| number.is_f64() && float.fract() == 0.0);
            if let Some(integer) =
                whole.and_then(|float| serde_json::Number::from_i128(float as i128))
            {
                *number = integer;
            }
        }
        _ => {}
    }
}

/// A value's type, for messages.
pub(crate) fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "a boolean",
        Value::Number(_) => "a number",
        Value::String(_) => "a string",
        Value::Array(_) => "an array",
        Value::Object(_) => "an object",
    }
}
