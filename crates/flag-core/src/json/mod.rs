//! JSON helpers that the formats share.

pub(crate) mod raw;
pub(crate) mod stringify;
pub(crate) mod wire;

use serde_json::Value;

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
