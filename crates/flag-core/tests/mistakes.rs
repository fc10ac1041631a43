//! Flags that run, but not as their authors meant.

#![cfg(test)]

mod common;

use common::load;
use flag_core::{Context, SampleCheck, Severity};
use serde_json::{Value, json};

fn warnings(document: &Value) -> Vec<String> {
    let found = load(document).diagnostics();
    assert!(found.iter().all(|it| it.severity == Severity::Warning), "{found:?}");
    found.iter().map(|it| format!("{}: {}", it.pointer, it.message)).collect()
}

#[track_caller]
fn assert_warns(document: &Value, part: &str) {
    let found = warnings(document);
    assert!(found.len() == 1 && found[0].contains(part), "{found:?} for {document}");
}

#[track_caller]
fn assert_sound(document: &Value) {
    assert_eq!(warnings(document), [""; 0], "{document}");
}

fn growthbook(condition: Value) -> Value {
    json!({"f": {"defaultValue": false, "rules": [{"condition": condition, "force": true}]}})
}

fn featurehub(name: &str, kind: &str, conditional: &str, value: Value) -> Value {
    let test =
        json!({"fieldName": name, "type": kind, "conditional": conditional, "values": [value]});
    json!([{"key": "f", "value": false, "strategies": [{"value": true, "attributes": [test]}]}])
}

fn feat_serving(condition: Value, value: Value) -> Value {
    json!({"schemaVersion": 1, "flags": {"f": {
        "isEnabled": true, "variations": [{"id": "y", "value": value}, {"id": "n", "value": false}],
        "offVariationId": "n", "defaultVariationId": "n",
        "rules": [{"groups": [{"conditions": [condition]}], "variationId": "y"}]}}})
}

fn feat(name: &str, operator: &str, value: Value) -> Value {
    let path = format!("user.{name}");
    feat_serving(
        json!({"attributePath": path, "operator": operator, "values": [value]}),
        json!(true),
    )
}

#[test]
fn a_rule_that_serves_another_type_is_a_warning_in_every_format() {
    let rule =
        |default: Value, rule: Value| json!({"f": {"defaultValue": default, "rules": [rule]}});
    let strategy = |kind: &str, default: Value, value: Value| json!([{"key": "f", "type": kind, "value": default, "strategies": [{"value": value, "percentage": 5}]}]);
    let sentry = |result: Value| json!({"feature_flags": {"f": {"kind": "bool", "evaluation": [{"type": "match", "result": result}]}}});
    let anyone = json!({"attributePath": "user.a", "operator": "is_empty"});

    assert_warns(&rule(json!(20), json!({"force": "100"})), "/rules/0/force: this serves a string");
    assert_warns(&rule(json!(true), json!({"variations": [true, 1]})), "/rules/0/variations/1");
    assert_warns(&strategy("NUMBER", json!(1), json!("many")), "/strategies/0/value");
    assert_warns(&strategy("BOOLEAN", json!("yes"), json!(true)), "/value");
    assert_warns(&sentry(json!("true")), "/evaluation/0/result");
    assert_warns(&feat_serving(anyone, json!("true")), "/variations/0/value");

    assert_sound(&rule(json!(20), json!({"force": null})));
    assert_sound(&rule(json!(null), json!({"force": 1})));
    assert_sound(&rule(json!({}), json!({"force": [1]})));
    let holdout = json!({"variations": [1, "next"], "meta": [{}, {"passthrough": true}]});
    assert_sound(&rule(json!(0), holdout));
    assert_sound(&strategy("BOOLEAN", json!(false), json!("true")));
    assert_sound(&strategy("JSON", json!("{}"), json!("[1]")));
}

#[test]
fn a_pattern_between_slashes_is_a_warning_unless_it_can_be_a_path() {
    let documents = |name: &str, pattern: &str| {
        [
            growthbook(json!({name: {"$regex": pattern}})),
            growthbook(json!({"$or": [{name: {"$not": {"$regexi": pattern}}}]})),
            featurehub(name, "STRING", "REGEX", json!(pattern)),
            feat(name, "matches_regex", json!(pattern)),
        ]
    };
    for (name, pattern) in [
        ("plan", "/^pro$/i"),
        ("plan", "/pro/"),
        ("email", r"/@acme\.example/gi"),
        ("url", r"/^https:\/\/shop/"),
        ("url", "/^https://shop/"),
        ("path", "/checkout$/"),
        ("path", "/checkout/i"),
        ("preferredPlan", "/pro/"),
        ("securityLevel", "/high/"),
        ("url", r"/acme\.example\/shop/"),
    ] {
        documents(name, pattern).iter().for_each(|it| assert_warns(it, "between slashes"));
    }
    for (name, pattern) in [
        ("url", "/checkout/"),
        ("landingPage", "/en/us"),
        ("path", "/users/id"),
        ("HTTP_REFERER", "/checkout/"),
        ("fullurl", "/checkout/"),
        ("HTTPReferer", "/checkout/"),
        ("permalinks", "/checkout/"),
        ("redirect_uris", "/checkout/"),
        ("requestUriRaw", "/checkout/"),
        ("path", r"/price\$/"),
        ("a", "/api/v2/"),
        ("a", "/docs/intro"),
        ("a", r"\/pro\/"),
        ("a", "/"),
        ("a", "//"),
    ] {
        documents(name, pattern).iter().for_each(assert_sound);
    }
}

#[test]
fn an_operator_where_it_is_read_as_a_name_is_a_warning() {
    for condition in [
        json!({"age": {"$gt": 18, "lt": 65}}),
        json!({"age": {"$not": {"$gt": 18, "unit": "years"}}}),
        json!({"cart": {"$elemMatch": {"$gt": 18, "kind": "book"}}}),
        json!({"plan": "pro", "$gt": 18}),
    ] {
        assert_warns(&growthbook(condition), "$gt");
    }
    assert_sound(&growthbook(json!({"plan": "pro", "$or": [{"a": 1}], "$browser": "Firefox"})));
    assert_sound(&growthbook(json!({"address": {"city": "Oslo"}})));
}

fn findings(document: &Value, value: &Value) -> Vec<String> {
    let flags = load(document);
    let mut check = SampleCheck::new(&flags);
    check.add(&Context::new("user-1").with("a", value.clone()));
    check.finish().into_iter().map(|it| it.message).filter(|it| it.contains("compares")).collect()
}

#[track_caller]
fn assert_tells_apart(documents: &[Value], wanted: &str, sound: &[Value], doubtful: &[Value]) {
    for document in documents {
        for value in sound {
            assert_eq!(findings(document, value), [""; 0], "{value} for {document}");
        }
        for value in doubtful {
            let found = findings(document, value);
            assert!(found.len() == 1 && found[0].contains(wanted), "{found:?}: {value} {document}");
        }
    }
}

#[test]
fn text_that_is_no_plain_number_is_a_finding_where_a_number_is_compared() {
    let rule = json!({"type": "match", "result": true, "tags": {"a": [1200, 5]}});
    let documents = [
        growthbook(json!({"a": {"$gte": 1000}})),
        growthbook(json!({"a": {"$not": {"$lt": 1000}}})),
        growthbook(json!({"a": 1200})),
        json!({
            "features": {"f": {"rules": [{"contextualVariations": [0, 1], "contextualBanditRef": "b"}]}},
            "contextualBandits": {"b": {"contexts": [{"leafId": 0, "condition": {"a": {"$gte": 1000}}, "weights": [0, 1]}]}},
        }),
        featurehub("a", "NUMBER", "GREATER", json!(1000)),
        feat("a", "gte", json!(1000)),
        feat("a", "is_one_of", json!(1200)),
        json!({"feature_flags": {"f": {"evaluation": [rule]}}}),
    ];
    let sound = [json!(1200), json!("1200"), json!("-1.5"), json!("12345678901234567891")];
    let doubtful = ["1.200", "1 200", "1,200", "$5", "1e3", "NaN"].map(Value::from);
    assert_tells_apart(&documents, "with a number", &sound, &doubtful);
}

#[test]
fn what_is_no_iso_date_is_a_finding_where_one_is_compared() {
    let documents = [
        growthbook(json!({"a": {"$gt": "2024-06-01"}})),
        growthbook(json!({"a": {"$not": {"$lte": "2024-06-01T00:00:00Z"}}})),
        growthbook(json!({"a": "2024-06-01"})),
        growthbook(json!({"a": {"$in": ["2024-06-01", "2024-06-02"]}})),
        featurehub("a", "DATE", "GREATER", json!("2024-06-01")),
        featurehub("a", "DATETIME", "LESS", json!("2024-06-01T00:00:00Z")),
        feat("a", "after", json!("2024-06-01")),
    ];
    let sound = ["2024-11-30", "2024-11-30T10:00:00.000Z"].map(Value::from);
    let doubtful = [json!("11/30/2024"), json!("30.11.2024"), json!("2024-1-5"), json!(45626)];
    assert_tells_apart(&documents, "with an ISO date", &sound, &doubtful);
    let codes = [growthbook(json!({"a": {"$ne": "1234-01"}})), growthbook(json!({"a": "2024-06"}))];
    assert_tells_apart(&codes, "", &[json!("legacy")], &[]);
    let month = [growthbook(json!({"a": {"$gte": "2024-06"}}))];
    assert_tells_apart(&month, "with an ISO date", &sound, &doubtful);
}

#[test]
fn a_boolean_is_a_finding_where_its_text_can_never_match() {
    let sentry = |text: &str| json!({"feature_flags": {"f": {"evaluation": [{"type": "match", "result": true, "tags": {"a": text}}]}}});
    let documents = |text| [sentry(text), featurehub("a", "STRING", "EQUALS", json!(text))];
    assert_tells_apart(&documents("TRUE"), "with text", &[json!("TRUE"), json!(1)], &[json!(true)]);
    assert_tells_apart(&documents("true"), "", &[json!(true)], &[]);
}

#[test]
fn a_misspelling_is_a_name_that_no_rule_reads_and_that_is_like_a_missing_one() {
    let flags = load(&growthbook(json!({"plan": "pro", "plans": 2, "org.seats": 5})));
    assert_eq!(
        Vec::from_iter(SampleCheck::new(&flags).attributes()),
        ["org.seats", "plan", "plans"]
    );
    for (user, expected) in [
        (json!({"Plan": "pro", "plans": 2}), json!({"Plan": "plan"})),
        (json!({"org": {"Seats": 5}}), json!({"org.Seats": "org.seats"})),
        (json!({"Plan": "pro", "plan": "pro", "plans": 2}), json!({})),
        (json!({"plans": 2, "colour": "red"}), json!({})),
    ] {
        let mut check = SampleCheck::new(&flags);
        check.add(&serde_json::from_value(user.clone()).unwrap());
        assert_eq!(json!(check.misspellings()), expected, "{user}");
    }
}

#[test]
fn feats_user_object_hides_the_attributes_beside_it() {
    let flags = load(&feat("plan", "is_one_of", json!("pro")));
    assert_eq!(Vec::from_iter(SampleCheck::new(&flags).attributes()), ["plan"]);
    for (user, misspellings, findings) in [
        (json!({"plan": "pro"}), json!({}), 0),
        (json!({"plan": "pro", "user": "ada"}), json!({}), 0),
        (json!({"plan": "free", "user": {"plan": "pro"}}), json!({}), 0),
        (json!({"Plan": "pro"}), json!({"Plan": "plan"}), 1),
        (json!({"Plan": "pro", "user": "ada"}), json!({"Plan": "plan"}), 1),
        (json!({"plan": "pro", "user": {"version": "3.0.0"}}), json!({"plan": "user.plan"}), 1),
    ] {
        let mut check = SampleCheck::new(&flags);
        check.add(&serde_json::from_value(user.clone()).unwrap());
        assert_eq!(json!(check.misspellings()), misspellings, "{user}");
        assert_eq!(check.finish().len(), findings, "{user}");
    }
    let mut check = SampleCheck::new(&flags);
    check.add(&Context::default().with("plan", "pro").with("user", json!({"key": "u"})));
    assert_eq!(Vec::from_iter(check.attributes()), ["user.plan"]);
    let message = check.finish().remove(0).message;
    assert!(message.ends_with(r#""plan" does not count beside a "user" object"#), "{message}");
}
