//! The type and the default that a flag has in the module.

use flag_sdk::flag_core::{Flag, ValueType};
use flag_sdk::{Context, FlagSet, Reason, Value};

/// The flag's own type, or else the one that all its rules' values have. It is `Null` if neither tells.
pub(super) fn type_of(flag: Flag<'_>) -> ValueType {
    if flag.value_type() != ValueType::Null || flag.is_malformed() {
        return flag.value_type();
    }
    let definition: Value = serde_json::from_str(flag.source()).unwrap_or_default();
    let mut values = Vec::new();
    // These are the members of GrowthBook, Sentry and feat. FeatureHub's flags state their type.
    for rule in items(&definition["rules"]) {
        values.push(&rule["force"]);
        values.extend(items(&rule["variations"]));
    }
    values.extend(items(&definition["evaluation"]).iter().map(|rule| &rule["result"]));
    values.extend(items(&definition["variations"]).iter().map(|variation| &variation["value"]));
    let mut types = values.into_iter().filter(|value| !value.is_null()).map(ValueType::of);
    types.next().filter(|first| types.all(|it| it == *first)).unwrap_or(ValueType::Null)
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The flag's default. One that has none, as in Sentry, takes the value of a rule for everyone.
pub(super) fn default_of(flags: &FlagSet, flag: Flag<'_>) -> Value {
    let mut default = flag.default_value().clone();
    if default.is_null() {
        let nobody = Context::default();
        let result = flags.evaluate(flag.key(), &nobody);
        let rule =
            result.rule_index().and_then(|index| flags.rules(flag.key()).into_iter().nth(index));
        if result.reason() == Reason::TargetingMatch
            && rule.is_some_and(|it| it.conditions.is_empty())
        {
            default = result.value().clone();
        }
    }
    match &default {
        // FeatureHub's JSON travels as text.
        Value::String(text) if flag.value_type() == ValueType::Json => {
            text.parse().unwrap_or_default()
        }
        _ => default,
    }
}
