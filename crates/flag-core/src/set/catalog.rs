use serde::Serialize;

use crate::json::stringify::stringify;
use crate::{Flag, FlagSet, Value, ValueType, vendor};

const PREVIEW_CHARACTERS: usize = 80;

/// One row of a list of flags for people. It serializes with camel-case member names.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CatalogEntry {
    /// The flag's key.
    pub key: String,
    /// The value when no rule applies.
    pub default_value: Value,
    /// The type of the default value. A string that parses as JSON counts as JSON.
    #[serde(rename = "type")]
    pub value_type: ValueType,
    /// The default value as JSON, cut to 80 characters.
    pub value_preview: String,
    /// The default value indented, for the JSON type only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value_pretty: Option<String>,
}

impl FlagSet {
    /// A row for every flag, ordered by key. No flag is evaluated.
    pub fn catalog(&self) -> Vec<CatalogEntry> {
        self.flags().map(CatalogEntry::new).collect()
    }
}

impl CatalogEntry {
    fn new(flag: Flag<'_>) -> Self {
        let value = flag.default_value();
        let source = vendor::default_source(&flag.slot.entry)
            .map_or_else(|| value.to_string(), |source| source.get().to_owned());
        let json = match value {
            Value::Array(_) | Value::Object(_) => Some(&source),
            Value::String(text) => Some(text).filter(|t| serde_json::from_str::<Value>(t).is_ok()),
            _ => None,
        };
        Self {
            key: flag.key().to_owned(),
            default_value: value.clone(),
            value_type: json.map_or(ValueType::of(value), |_| ValueType::Json),
            value_preview: stringify(&source, false).chars().take(PREVIEW_CHARACTERS).collect(),
            value_pretty: json.map(|json| stringify(json, true)),
        }
    }
}
