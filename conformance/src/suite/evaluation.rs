//! The sections that load a payload and evaluate it.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use flag_core::growthbook::{Assignments, Experiment, ExperimentResult, GroupLookup};
use flag_core::{Context, FlagSet, Inputs, Observer, ParseOptions, Reason};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::compare::equal;

/// What a case passes to GrowthBook's constructor.
struct Setup {
    flags: FlagSet,
    context: Context,
    inputs: Inputs,
}

impl Setup {
    fn new(options: &Value, parse: &ParseOptions) -> Result<Self> {
        let mut parse = parse.clone();
        let mut payload = json!({"features": {}});
        let (mut context, mut inputs) = (Context::default(), Inputs::new());
        for (name, value) in BTreeMap::<&str, Value>::deserialize(options)? {
            match name {
                "features" | "savedGroups" | "contextualBandits" | "experiments" => {
                    payload[name] = value
                }
                "attributes" => context = Option::deserialize(value)?.unwrap_or_default(),
                "url" => inputs = inputs.url(String::deserialize(value)?),
                "enabled" => inputs = inputs.experiments_enabled(bool::deserialize(value)?),
                "qaMode" => inputs = inputs.qa_mode(bool::deserialize(value)?),
                "forcedVariations" => {
                    for (key, index) in BTreeMap::<String, i64>::deserialize(value)? {
                        inputs =
                            inputs.force_variation(key, index.try_into().unwrap_or(usize::MAX));
                    }
                }
                "defaultHashVersion" => parse = parse.default_hash_version(u8::deserialize(value)?),
                // The options come in the order of their names, so the attributes are there by now.
                "remoteGroupIds" => context.set(GroupLookup::ATTRIBUTE, value),
                "stickyBucketAssignmentDocs" if value == json!({}) => {}
                _ => bail!("the runner does not know the option {name:?}"),
            }
        }
        Ok(Self { flags: parse.parse(payload.to_string().as_bytes())?, context, inputs })
    }
}

pub(super) fn condition(case: &Value, parse: &ParseOptions) -> Result<()> {
    let features = json!({"f": {"rules": [{"condition": case[1], "force": true}]}});
    let setup = Setup::new(
        &json!({"features": features, "attributes": case[2], "savedGroups": case[4]}),
        parse,
    )?;
    equal(&setup.flags.evaluate("f", &setup.context).is_on().into(), &case[3])
}

pub(super) fn feature(case: &Value, parse: &ParseOptions) -> Result<()> {
    let Setup { flags, context, inputs } = Setup::new(&case[1], parse)?;
    let result = flags.evaluate_with(<&str>::deserialize(&case[2])?, &context, &inputs, None);
    let source = match result.reason() {
        _ if result.experiment().is_some() => "experiment",
        Reason::TargetingMatch | Reason::Split => "force",
        Reason::Static | Reason::Default => "defaultValue",
        Reason::FlagNotFound => "unknownFeature",
        Reason::PrerequisiteFailed => "prerequisite",
        Reason::CyclicPrerequisite => "cyclicPrerequisite",
        other => other.as_str(),
    };
    let mut actual = json!({"value": result.value(), "on": result.is_on(), "off": result.is_off(), "source": source});
    // Suites before 0.8 have no rule ids.
    if case[3].get("ruleId").is_some() {
        actual["ruleId"] = result.rule_id().unwrap_or_default().into();
    }
    if let Some(experiment) = result.experiment() {
        actual["experiment"] = experiment.definition();
        actual["experimentResult"] = as_specified(&experiment);
    }
    equal(&actual, &case[3])
}

/// The result without the one member that we add.
fn as_specified(result: &ExperimentResult<'_>) -> Value {
    let mut fields = json!(result);
    fields.as_object_mut().and_then(|fields| fields.remove("experimentKey"));
    fields
}

pub(super) fn run(case: &Value, parse: &ParseOptions) -> Result<()> {
    let Setup { flags, context, inputs } = Setup::new(&case[1], parse)?;
    let experiment = Experiment::<Value>::from_json(&case[2])?;
    let result = flags.run_experiment(&experiment, &context, &inputs, None);
    let actual = json!([experiment.variation(&result), result.in_experiment(), result.hash_used()]);
    equal(&actual, &json!([case[3], case[4], case[5]]))
}

/// A sticky bucket store, by storage key.
struct Store(BTreeMap<String, Assignments>);

impl Observer for Store {
    fn assignment(&mut self, new: Assignments) {
        let stored = self.0.entry(new.key.to_string()).or_insert_with(|| Assignments::new(new.key));
        stored.assignments.extend(new.assignments);
    }
}

pub(super) fn sticky_bucket(case: &Value, parse: &ParseOptions) -> Result<()> {
    let Setup { flags, context, inputs } = Setup::new(&case[1], parse)?;
    let mut store = Store(BTreeMap::new());
    Vec::deserialize(&case[2])?.into_iter().for_each(|document| store.assignment(document));

    let keys = flags.sticky_keys(&context, &inputs, &[]);
    // A case expects the documents that were loaded for its user, with what was saved since.
    store.0.retain(|_, document| keys.contains(&document.key));
    let inputs = inputs.sticky_assignments(store.0.values().cloned().collect());
    let key = <&str>::deserialize(&case[3])?;
    let result = flags.evaluate_with(key, &context, &inputs, Some(&mut store)).experiment();
    equal(&json!([result.as_ref().map(as_specified), store.0]), &json!([case[4], case[5]]))
}

pub(super) fn url_redirect(case: &Value, parse: &ParseOptions) -> Result<()> {
    let Setup { flags, context, inputs } = Setup::new(&case[1], parse)?;
    let redirects = flags.redirect(&context, &inputs, None).into_iter().map(|redirect| {
        json!({
            "inExperiment": redirect.result.in_experiment(),
            "urlRedirect": redirect.result.value()["urlRedirect"],
            "urlWithParams": redirect.url,
        })
    });
    equal(&redirects.collect(), &case[2])
}
