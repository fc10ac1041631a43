//! The documents that the scenarios publish.

use flag_core::Format;
use serde_json::{Map, Value, json};

/// What a gateway serves in place of the flags.
pub(crate) const UNREADABLE: &str = "<html>We will be back soon</html>";

/// It stays under 64 KB, so that a fixture can publish through Redis's inline protocol.
const LARGE: usize = 60_000;

/// A document with this version, whose flags all have the version as their value.
pub(crate) fn document(format: Format, version: u8, keys: &[impl AsRef<str>]) -> String {
    let flag = |key: &str| (key.to_owned(), definition(format, key, version));
    let flags: Map<_, _> = keys.iter().map(|key| flag(key.as_ref())).collect();
    let date = format!("2026-01-01T00:{:02}:{:02}Z", version / 60, version % 60);
    let document = match format {
        Format::FeatureHub => json!([{"id": "kit", "features": Vec::from_iter(flags.values())}]),
        Format::Sentry => json!({"feature_flags": flags}),
        Format::Feat => json!({"schemaVersion": 1, "version": version, "flags": flags}),
        _ => json!({"features": flags, "dateUpdated": date}),
    };
    document.to_string()
}

/// `a`, and enough other keys to make a document of about [`LARGE`] bytes. Most of those bytes are
/// within characters of the keys, where damage shows.
pub(crate) fn keys_of_a_large_document(format: Format) -> Vec<String> {
    let key = |number: usize| format!("{number:03}-{}", "é旗🚩".repeat(25));
    let length = |keys: &[String]| document(format, u8::MAX, keys).len();
    let bytes_per_key = length(&[key(0), key(1)]) - length(&[key(0)]);
    (0..LARGE / bytes_per_key).map(key).chain(["a".to_owned()]).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_document_is_close_to_its_size_in_every_format() {
        for &format in Format::ALL {
            for version in [1, u8::MAX] {
                let length = document(format, version, &keys_of_a_large_document(format)).len();
                assert!((58_000..61_000).contains(&length), "{format}: {length}");
            }
        }
    }
}
