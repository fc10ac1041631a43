//! FeatureHub: features with rollout strategies.

mod bucketing;
mod compile;
mod describe;
mod document;
mod evaluate;
mod matcher;
mod version;
mod wire;

use std::sync::Arc;

use serde_json::Value;

pub(crate) use self::compile::compile;
pub(crate) use self::describe::describe;
pub(crate) use self::document::{read, write};
pub(crate) use self::evaluate::evaluate;
use self::matcher::Matcher;
pub(crate) use self::wire::FEATURE;
use crate::ValueType;
use crate::eval::wording::Wording;
use crate::matching::path::Path;

const IDENTITY: &str = "userkey";

#[derive(Debug)]
pub(crate) struct Feature {
    id: Box<str>,
    pub(crate) value: Value,
    pub(crate) value_type: ValueType,
    pub(crate) locked: bool,
    pub(crate) strategies: Box<[Strategy]>,
    /// The id of the strategy that Edge applied.
    pub(crate) applied: Option<Box<str>>,
    pub(crate) properties: serde_json::Map<String, Value>,
}

#[derive(Debug)]
pub(crate) struct Strategy {
    pub(crate) id: Option<Box<str>>,
    value: Value,
    percentage: Option<Percentage>,
    attributes: Box<[Attribute]>,
}

#[derive(Debug)]
struct Percentage {
    /// Out of a million.
    share: f64,
    /// The attributes that make up the key; none for the session or the user's key.
    key: Box<[Arc<Path>]>,
}

#[derive(Debug)]
struct Attribute {
    field: Arc<Path>,
    matcher: Matcher,
    /// Whether the current time stands in for a missing value.
    is_now: bool,
    wording: Wording,
}
