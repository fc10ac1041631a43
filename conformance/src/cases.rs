//! Our own named cases, one for each decision that the recordings leave open. `cases/README.md`
//! describes the files.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context as _, Result, ensure};
use flag_core::{Context, FlagSet, Format, Inputs, ParseOptions};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::report::Report;
use crate::{compare, files_in, read_json, stem};

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
struct Case {
    document: Option<Value>,
    when: Option<Value>,
    strict_types: bool,
    literal_rollouts: bool,
    decryption_key: Option<String>,
    now: Option<u64>,
    sticky: Option<Value>,
    force: BTreeMap<String, Value>,
    matches: Vec<Context>,
    misses: Vec<Context>,
    gives: Vec<(Context, BTreeMap<String, Value>)>,
    problems: Vec<String>,
    error: Option<String>,
}

/// Runs every file of `cases/`.
pub fn run(report: &mut Report) -> Result<()> {
    for file in files_in("cases")? {
        let format: Format = stem(&file).parse()?;
        let section = format!("{format}/decisions");
        for (name, case) in read_json::<BTreeMap<String, Value>>(&file)? {
            report.case(
                (&section, &name),
                || Case::deserialize(&case)?.check(format),
                || case.to_string(),
            );
        }
    }
    Ok(())
}

impl Case {
    fn check(&self, format: Format) -> Result<()> {
        let flags = match (self.load(format)?, &self.error) {
            (Ok(flags), None) => flags,
            (loaded, expected) => {
                let kind = loaded.err().map(|error| format!("{:?}", error.kind()));
                return compare::equal(&json!(kind), &json!(expected)).context("the error");
            }
        };
        let problems: Vec<_> = flags.diagnostics().iter().map(|found| found.problem).collect();
        compare::equal(&json!(problems), &json!(self.problems)).context("the diagnostics")?;
        ensure!(self.matches.len() + self.misses.len() + self.gives.len() > 0, "it checks no user");

        let inputs = self.inputs()?;
        for (contexts, expected) in [(&self.matches, true), (&self.misses, false)] {
            for context in contexts {
                let on = flags.evaluate_with("f", context, &inputs, None).is_on();
                compare::equal(&on.into(), &expected.into()).with_context(|| json!(context))?;
            }
        }
        for (context, fields) in &self.gives {
            let result = json!(flags.evaluate_with("f", context, &inputs, None));
            for (field, expected) in fields {
                let actual = result.pointer(&format!("/{field}")).unwrap_or(&Value::Null);
                compare::equal(actual, expected)
                    .with_context(|| format!("{field} for {context:?}"))?;
            }
        }
        Ok(())
    }

    fn load(&self, format: Format) -> Result<Result<FlagSet, flag_core::ParseError>> {
        let document = self.document.clone().or_else(|| Some(wrap(format, self.when.as_ref()?)));
        let mut options = ParseOptions::new()
            .strict_types(self.strict_types)
            .literal_sentry_rollouts(self.literal_rollouts);
        if let Some(key) = &self.decryption_key {
            options = options.decryption_key(key);
        }
        Ok(options
            .parse(document.context("it has no `document` and no `when`")?.to_string().as_bytes()))
    }

    fn inputs(&self) -> Result<Inputs> {
        let force = |inputs: Inputs, (key, value): (&String, &Value)| {
            inputs.force_value(key, value.clone())
        };
        let mut inputs = self.force.iter().fold(Inputs::new(), force);
        if let Some(seconds) = self.now {
            inputs = inputs.time(UNIX_EPOCH + Duration::from_secs(seconds));
        }
        if let Some(stored) = &self.sticky {
            inputs = inputs.sticky_assignments(Deserialize::deserialize(stored)?);
        }
        Ok(inputs)
    }
}

/// A document whose flag `f` is on for those who meet `when`.
fn wrap(format: Format, when: &Value) -> Value {
    match format {
        Format::GrowthBook => json!({"f": {"rules": [{"condition": when, "force": true}]}}),
        Format::Sentry => {
            json!({"feature_flags": {"f": {"evaluation": [{"type": "match", "result": true, "tags": when}]}}})
        }
        Format::FeatureHub => {
            let attribute = json!({"fieldName": when[0], "type": when[1], "conditional": when[2], "values": when[3]});
            json!([{"key": "f", "strategies": [{"value": true, "attributes": [attribute]}]}])
        }
        _ => {
            let condition =
                json!({"attributePath": when[0], "operator": when[1], "values": when[2]});
            json!({"schemaVersion": 1, "flags": {"f": {
                "isEnabled": true,
                "offVariationId": "off",
                "variations": [{"id": "on", "value": true}, {"id": "off", "value": false}],
                "rules": [{"variationId": "on", "groups": [{"conditions": [condition]}]}],
            }}})
        }
    }
}
