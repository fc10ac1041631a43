//! A user's results, as a payload for GrowthBook's SDK in a browser.

use flag_core::growthbook::{Assignments, ExperimentResult};
use flag_core::{Flag, Observer};
use serde_json::{Map, Value, json};

use super::Call;
use crate::UserFlags;

/// The members of an experiment that name it. The others say whom it takes.
const PUBLIC: [&str; 7] =
    ["key", "name", "phase", "variations", "meta", "hashAttribute", "bucketVersion"];

impl UserFlags {
    /// The user's value of each flag whose key passes `filter`, as a GrowthBook payload with no
    /// targeting and no saved group. The browser reports a flag's exposures when it reads that
    /// flag, so none is recorded here. New sticky assignments are saved.
    pub fn hand_off(&self, filter: impl Fn(&str) -> bool) -> Value {
        let (call, mut features) = (self.call(), Map::new());
        for flags in self.sources() {
            for key in flags.flags().map(Flag::key).filter(|key| filter(key)) {
                features.entry(key).or_insert_with(|| {
                    let mut tracks = Tracks { call, filter: &filter, found: Vec::new() };
                    let value = call.intercept(flags, key).unwrap_or_else(|| {
                        let result = flags.evaluate_with(key, call.context, call.inputs, Some(&mut tracks));
                        result.get().unwrap_or_default()
                    });
                    match tracks.found {
                        tracks if tracks.is_empty() => json!({"defaultValue": value}),
                        tracks => json!({"defaultValue": value, "rules": [{"force": value, "tracks": tracks}]}),
                    }
                });
            }
        }
        json!({"features": features})
    }
}

struct Tracks<'a> {
    call: Call<'a>,
    filter: &'a dyn Fn(&str) -> bool,
    found: Vec<Value>,
}

impl Observer for Tracks<'_> {
    fn exposure(&mut self, seen: &ExperimentResult<'_>) {
        let (Value::Object(mut experiment), mut result) = (seen.definition(), json!(seen)) else {
            return;
        };
        experiment.retain(|name, _| PUBLIC.contains(&name.as_str()));
        // A prerequisite's exposure counts although the filter hides its values.
        if seen.flag().is_some_and(|flag| !(self.filter)(flag)) {
            let values = experiment.get_mut("variations").and_then(Value::as_array_mut);
            values
                .into_iter()
                .flatten()
                .chain(result.get_mut("value"))
                .for_each(|it| *it = Value::Null);
        }
        self.found.push(json!({"experiment": experiment, "result": result}));
    }

    fn assignment(&mut self, new: Assignments) {
        self.call.assignment(new);
    }
}
