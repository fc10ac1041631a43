//! A server's flags, and their JSON in each vendor's format.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use flag_sdk::Format;
use serde_json::{Map, Value, json};

use super::event;

/// Number flags, with the history that the vendors keep.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    /// How many updates there have been.
    pub revision: u64,
    /// Each flag's value, and the revision that set it.
    pub values: BTreeMap<String, (u64, u64)>,
}

impl Flags {
    /// Changes flags as one update, where `None` deletes.
    pub fn change(&mut self, changes: &[(&str, Option<u64>)]) {
        self.revision += 1;
        for (key, value) in changes {
            match value {
                Some(value) => self.values.insert((*key).to_owned(), (*value, self.revision)),
                None => self.values.remove(*key),
            };
        }
    }

    /// The ETag of a poll before a proxy marks it as weak, and the id of FeatureHub's `features`.
    pub fn etag(&self) -> String {
        let mut hasher = DefaultHasher::new();
        self.values.hash(&mut hasher);
        format!("\"r{}-{:x}\"", self.revision, hasher.finish())
    }

    /// The body of a poll.
    pub fn document(&self, format: Format) -> Value {
        let all = self.definitions(format, |_| true);
        match format {
            Format::GrowthBook => {
                let (minutes, seconds) = (self.revision / 60 % 60, self.revision % 60);
                let date = format!("2026-01-01T00:{minutes:02}:{seconds:02}.000Z");
                json!({"status": 200, "features": all, "dateUpdated": date})
            }
            Format::FeatureHub => json!([{"id": "env", "features": Vec::from_iter(all.values())}]),
            Format::Sentry => json!({"feature_flags": all}),
            _ => json!({"schemaVersion": 1, "envKey": "test", "version": self.revision,
                        "flags": all, "segments": {}, "contextKinds": {}}),
        }
    }

    /// The event that carries all the flags.
    pub fn whole_event(&self, format: Format) -> Vec<u8> {
        let document = self.document(format);
        match format {
            Format::FeatureHub => {
                let id = format!("id: {}\n", self.etag());
                [id.into(), event("features", &document[0]["features"])].concat()
            }
            Format::Feat => event("put", document),
            _ => event("features", document),
        }
    }

    /// The event that tells of the last update.
    pub fn change_event(&self, format: Format, changes: &[(&str, Option<u64>)]) -> Vec<u8> {
        let set = self.definitions(format, |key| changes.iter().any(|change| change.0 == key));
        match (format, changes) {
            (Format::FeatureHub, [(key, Some(_))]) => event("feature", &set[*key]),
            (Format::FeatureHub, [(key, None)]) => {
                event("delete_feature", definition(format, key, Value::Null, self.revision))
            }
            (Format::Feat, _) => {
                let removed = changes.iter().filter(|it| it.1.is_none()).map(|it| it.0);
                let patch = json!({"from": self.revision - 1, "to": self.revision, "etag": self.etag(),
                    "generatedAt": "2026-01-01T00:00:00Z", "flags": set, "removedFlags": Vec::from_iter(removed)});
                event("patch", patch)
            }
            _ => self.whole_event(format),
        }
    }

    fn definitions(&self, format: Format, wanted: impl Fn(&str) -> bool) -> Map<String, Value> {
        let chosen = self.values.iter().filter(|(key, _)| wanted(key));
        chosen
            .map(|(key, (value, at))| (key.clone(), definition(format, key, json!(value), *at)))
            .collect()
    }
}

fn definition(format: Format, key: &str, value: Value, version: u64) -> Value {
    match format {
        Format::GrowthBook => json!({"defaultValue": value}),
        Format::FeatureHub => json!({"id": format!("id-{key}"), "key": key, "l": false,
            "version": version, "type": "NUMBER", "value": value, "strategies": []}),
        Format::Sentry => {
            json!({"kind": "number", "evaluation": [{"type": "match", "result": value}]})
        }
        _ => json!({"key": key, "isEnabled": true, "variations": [{"id": "v", "value": value}],
                    "offVariationId": "v", "defaultVariationId": "v"}),
    }
}
