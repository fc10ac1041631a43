//! How a rule uses an attribute.

use serde_json::Value;

use crate::Context;
use crate::matching::path::{Path, below};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AttributeUse {
    pub(crate) name: String,
    /// Where a context can have it, each as the names that lead there. The first that it has counts.
    pub(super) places: Vec<Vec<Box<str>>>,
    pub(super) is_hashed: bool,
    pub(super) wants: Wants,
}

/// The values that a test can match. For a list, this is asked of its items.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wants {
    Anything,
    Text,
    Number,
    Boolean,
    List,
    /// A number, or text that reads as one.
    Numeric,
    TextOrNumber,
    /// A boolean, or text that reads as one.
    Truth,
    /// Anything but an object.
    Scalar,
}

impl AttributeUse {
    pub(crate) fn tested(path: &Path, wants: Wants) -> Self {
        let mut names = vec![path.head.as_str().into()];
        names.extend(path.rest.iter().cloned());
        let it = Self { name: path.text(), places: vec![names], is_hashed: false, wants };
        if path.is_identity() { it.or_else(&["targetingKey"]) } else { it }
    }

    pub(crate) fn hashed(path: &Path) -> Self {
        Self::tested(path, Wants::Anything).into_hashed()
    }

    pub(crate) fn into_hashed(self) -> Self {
        Self { is_hashed: true, ..self }
    }

    /// Adds a place where the attribute can be instead.
    pub(crate) fn or_else(mut self, names: &[&str]) -> Self {
        self.places.push(names.iter().map(|name| (*name).into()).collect());
        self
    }

    pub(super) fn value_in(&self, context: &Context) -> Option<Value> {
        self.places.iter().find_map(|names| {
            let (head, rest) = names.split_first()?;
            below(context.get(head)?, rest, &mut None).filter(|value| !value.is_null()).cloned()
        })
    }
}

impl Wants {
    /// For a test that compares without converting.
    pub(crate) fn type_of(operand: &Value) -> Self {
        match operand {
            Value::String(_) => Self::Text,
            Value::Number(_) => Self::Number,
            Value::Bool(_) => Self::Boolean,
            _ => Self::Anything,
        }
    }

    pub(super) fn accepts(self, value: &Value) -> bool {
        match (self, value) {
            (Self::Anything, _) | (Self::List, Value::Array(_)) => true,
            (_, Value::Array(items)) => items.is_empty() || items.iter().any(|it| self.accepts(it)),
            (Self::Text | Self::TextOrNumber, Value::String(_))
            | (Self::Number | Self::Numeric | Self::TextOrNumber, Value::Number(_))
            | (Self::Boolean | Self::Truth, Value::Bool(_)) => true,
            (Self::Numeric, Value::String(text)) => text.trim().parse::<f64>().is_ok(),
            (Self::Truth, Value::String(text)) => text.to_lowercase().parse::<bool>().is_ok(),
            (Self::Scalar, value) => !value.is_object(),
            _ => false,
        }
    }

    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Text | Self::Scalar | Self::Anything => "text",
            Self::Number | Self::Numeric => "a number",
            Self::TextOrNumber => "text or a number",
            Self::Boolean | Self::Truth => "a boolean",
            Self::List => "a list",
        }
    }
}
