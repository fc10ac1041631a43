//! What a limit of ours leaves unknown lets nobody in, and odd members are read as their vendor does.

#![cfg(test)]

use flag_core::{Context, FlagSet, Inputs, Problem, Reason, Severity};
use serde_json::{Value, json};

const TOO_LARGE: &str = "((a{1000}){1000}){1000}";
const TOO_SLOW: &str = r"^(?:a|a?){1,90}()\1$";

fn parse(document: impl ToString) -> FlagSet {
    FlagSet::parse(document.to_string().as_bytes()).unwrap()
}

fn user() -> Context {
    Context::new("1").with("a", format!("{}b", "a".repeat(80)))
}

fn when(condition: Value) -> Value {
    json!({"defaultValue": false, "rules": [{"condition": condition, "force": true}]})
}

fn says_unknown(flags: &FlagSet, key: &str) -> bool {
    let (user, inputs) = (user(), Inputs::new());
    let explanation = flags.explain(key, &user, &inputs);
    !explanation.evaluation.is_on() && json!(explanation).to_string().contains("result is unknown")
}

#[test]
fn no_negation_of_an_unknown_growthbook_pattern_matches() {
    for pattern in [TOO_LARGE, TOO_SLOW] {
        let test = json!({"a": {"$regex": pattern}});
        let needs = |key| json!({"defaultValue": false, "rules": [{"parentConditions": [{"id": key, "condition": {"value": false}}], "force": true}]});
        let flags = parse(
            json!({"savedGroups": {"g": {"type": "condition", "condition": test}}, "features": {
                "plain": when(test.clone()),
                "not": when(json!({"$not": test})),
                "inner-not": when(json!({"a": {"$not": {"$regexi": pattern}}})),
                "nor": when(json!({"$nor": [test]})),
                "not-in-group": when(json!({"$not": {"$savedGroup": {"id": "g"}}})),
                "unless-plain": needs("plain"),
                "unless-that": needs("unless-plain"),
            }}),
        );
        for flag in flags.flags() {
            assert!(says_unknown(&flags, flag.key()), "{pattern} {}", flag.key());
        }
        assert_eq!(flags.diagnostics().is_empty(), pattern == TOO_SLOW);
    }
}

#[test]
fn what_is_decided_beside_an_unknown_pattern_stands() {
    let flags = parse(json!({"features": {
        "either": when(json!({"$or": [{"a": {"$regex": TOO_LARGE}}, {"id": "1"}]})),
        "child": {"rules": [{"parentConditions": [{"id": "either", "condition": {"value": true}}], "force": true}]},
    }}));
    assert!(flags.evaluate("either", &user()).is_on() && flags.evaluate("child", &user()).is_on());
}

#[test]
fn an_unknown_pattern_lets_nobody_in_for_feat_and_featurehub() {
    for pattern in [TOO_LARGE, TOO_SLOW] {
        let test =
            json!({"attributePath": "user.a", "operator": "matches_regex", "values": [pattern]});
        let outside = json!({"operator": "segment_not_match", "values": ["s"]});
        let feat = json!({"schemaVersion": 1, "segments": {"s": {"rules": [{"conditions": [test]}]}}, "flags": {"f": {
            "isEnabled": true, "variations": [{"id": "y", "value": true}, {"id": "n", "value": false}],
            "offVariationId": "n", "defaultVariationId": "n",
            "rules": [{"groups": [{"conditions": [outside]}], "variationId": "y"}]}}});
        let attribute = json!({"fieldName": "a", "type": "STRING", "conditional": "REGEX", "values": [pattern]});
        let featurehub = json!([{"key": "f", "value": false, "strategies": [{"value": true, "attributes": [attribute]}]}]);
        assert!(
            says_unknown(&parse(feat), "f") && says_unknown(&parse(featurehub), "f"),
            "{pattern}"
        );
    }
}

#[test]
fn a_rule_that_javascript_throws_on_costs_only_those_who_get_to_it() {
    let flags = parse(
        json!({"f": {"rules": [{"condition": {"id": "1"}, "force": 1}, null, {"force": 2}]}}),
    );
    assert_eq!(*flags.evaluate("f", &Context::new("1")).value(), 1);
    assert_eq!(flags.evaluate("f", &Context::new("2")).reason(), Reason::Malformed);
    assert_eq!(flags.diagnostics()[0].severity, Severity::Error);
}

#[test]
fn odd_members_of_every_format_are_read_with_a_warning() {
    for document in [
        r#"{"f": {"defaultValue": 0, "rules": [{"force": 7, "coverage": "1"}]}}"#,
        r#"{"f": {"defaultValue": 0, "defaultValue": 7}}"#,
        r#"[{"key": "f", "value": 0,  "strategies": [{"value": 7, "percentage": "1000000"}]}]"#,
        r#"{"feature_flags": {"f": {"tags": [], "evaluation": [{"type": "match", "result": 7}]}}}"#,
        r#"{"schemaVersion": 1.0, "version": 2.0, "flags": {"f": {"isEnabled": 1, "offVariationId": "v",
            "variations": [{"id": "v", "value": 7}], "defaultVariationId": "v"}}}"#,
    ] {
        let flags = parse(document);
        assert_eq!(*flags.evaluate("f", &user()).value(), 7, "{document}");
        assert_eq!(
            Vec::from_iter(flags.diagnostics().iter().map(|it| it.problem)),
            [Problem::OddMember]
        );
    }
}

#[test]
fn a_flag_can_be_named_default_value() {
    for flag in [json!({}), json!({"rules": []}), json!({"defaultValue": null})] {
        let flags =
            parse(json!({"features": {"defaultValue": flag, "theme": {"defaultValue": 1}}}));
        assert!(flags.flag("theme").is_some() && flags.flag("features").is_none(), "{flag}");
    }
    assert!(parse(json!({"features": {"defaultValue": {"a": 1}}})).flag("features").is_some());
}
