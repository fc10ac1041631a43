//! The documents that the scenarios publish.

use flag_core::Format;
use serde_json::{Map, Value, json};

/// What a gateway serves in place of the flags.
pub(crate) const UNREADABLE: &str = "<html>We will be back soon</html>";

/// A document with this version, whose flags all have the version as their value.
pub(crate) fn document(format: Format, version: u8, keys: &[&str]) -> String {
    let flag = |key: &&str| ((*key).to_owned(), definition(format, key, version));
    let flags: Map<_, _> = keys.iter().map(flag).collect();
    let document = match format {
        Format::FeatureHub => json!([{"id": "kit", "features": Vec::from_iter(flags.values())}]),
        Format::Sentry => json!({"feature_flags": flags}),
        Format::Feat => json!({"schemaVersion": 1, "version": version, "flags": flags}),
        _ => json!({"features": flags, "dateUpdated": format!("2026-01-01T00:00:{version:02}Z")}),
    };
    document.to_string()
}

fn definition(format: Format, key: &str, version: u8) -> Value {
    match format {
        Format::FeatureHub => {
            json!({"id": key, "key": key, "version": version, "type": "NUMBER", "value": version})
        }
        Format::Sentry => {
            json!({"kind": "number", "evaluation": [{"type": "match", "result": version}]})
        }
        Format::Feat => json!({
            "key": key,
            "isEnabled": true,
            "variations": [{"id": "only", "value": version}],
            "offVariationId": "only",
            "defaultVariationId": "only",
        }),
        _ => json!({"defaultValue": version}),
    }
}
