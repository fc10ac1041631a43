use std::fmt;

use serde::Serialize;

use super::table::Slot;
use crate::Value;
use crate::vendor::Body;

/// A view of one flag's definition, from [`FlagSet::flag`](crate::FlagSet::flag).
#[derive(Clone, Copy)]
pub struct Flag<'a> {
    pub(crate) slot: &'a Slot,
}

impl<'a> Flag<'a> {
    /// The flag's key.
    #[inline]
    pub fn key(self) -> &'a str {
        &self.slot.entry.key
    }

    /// The value when no rule applies. It is null for every Sentry flag, and the off variation
    /// for a feat flag that is off or whose default is a rollout.
    pub fn default_value(self) -> &'a Value {
        self.slot.entry.body.default_value()
    }

    /// The type of the flag's values: the declared one, or else that of its default.
    pub fn value_type(self) -> ValueType {
        match &self.slot.entry.body {
            #[cfg(feature = "featurehub")]
            Body::FeatureHub(feature) => feature.value_type,
            #[cfg(feature = "sentry")]
            Body::Sentry(flag) => flag.value_type,
            body => ValueType::of(body.default_value()),
        }
    }

    /// Whether FeatureHub has locked the flag, which makes it ignore overrides.
    pub fn is_locked(self) -> bool {
        match &self.slot.entry.body {
            #[cfg(feature = "featurehub")]
            Body::FeatureHub(feature) => feature.locked,
            _ => false,
        }
    }

    /// Whether the definition could not be read. Such a flag has no value.
    pub fn is_malformed(self) -> bool {
        matches!(self.slot.entry.body, Body::Malformed)
    }

    /// The definition's JSON text.
    pub fn source(self) -> &'a str {
        &self.slot.entry.source
    }
}

impl fmt::Debug for Flag<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flag").field("key", &self.key()).finish_non_exhaustive()
    }
}

/// The type of a flag's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ValueType {
    /// No value, or no known type.
    Null,
    /// `true` or `false`.
    Boolean,
    /// A number.
    Number,
    /// Text.
    String,
    /// An object or an array, or text that holds JSON.
    Json,
}

impl ValueType {
    /// The type of `value`.
    pub fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(_) => Self::Boolean,
            Value::Number(_) => Self::Number,
            Value::String(_) => Self::String,
            Value::Array(_) | Value::Object(_) => Self::Json,
        }
    }
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Null => "null",
            Self::Boolean => "boolean",
            Self::Number => "number",
            Self::String => "string",
            Self::Json => "json",
        })
    }
}
