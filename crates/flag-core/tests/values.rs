//! Numbers, FeatureHub's extras, and patterns that could take for ever.

#![cfg(test)]

use flag_core::{Context, FlagSet, Value};
use serde_json::json;

fn load(document: Value) -> FlagSet {
    FlagSet::parse(document.to_string().as_bytes()).unwrap()
}

fn when(test: Value) -> FlagSet {
    load(json!({"f": {"rules": [{"condition": {"a": test}, "force": true}]}}))
}

fn is_on(flags: &FlagSet, value: impl Into<Value>) -> bool {
    flags.evaluate("f", &Context::default().with("a", value)).is_on()
}

#[test]
fn neighbouring_64_bit_ids_differ() {
    for id in [1 << 53, 1234567890123456789, u64::MAX - 1] {
        let attribute =
            json!({"fieldName": "a", "type": "NUMBER", "conditional": "EQUALS", "values": [id]});
        let featurehub =
            load(json!([{"key": "f", "strategies": [{"value": true, "attributes": [attribute]}]}]));
        for flags in [when(json!({"$in": [id]})), when(json!({"$eq": id}))] {
            assert_eq!([id, id + 1].map(|it| is_on(&flags, it)), [true, false]);
        }
        for flags in [when(json!(id)), when(json!({"$lte": id})), featurehub] {
            assert_eq!(
                [id, id + 1].map(|it| [is_on(&flags, it), is_on(&flags, it.to_string())]),
                [[true; 2], [false; 2]]
            );
        }
        let flags = load(json!({"f": {"rules": [{"variations": [0, 1]}]}}));
        let bucket = |id: Value| {
            flags.evaluate("f", &Context::default().with("id", id)).experiment().unwrap().bucket()
        };
        assert_eq!(bucket((id + 1).into()), bucket((id + 1).to_string().into()));
    }
}

#[test]
fn featurehubs_results_have_whole_numbers_the_strategy_and_the_properties() {
    let flags = load(
        json!([{"key": "f", "type": "JSON", "value": r#"{"n": [25.0]}"#, "v": "s1", "fp": {"team": "web"}}]),
    );
    let user = Context::default();
    let result = flags.evaluate("f", &user);
    assert_eq!(result.get::<std::collections::BTreeMap<String, Vec<u8>>>().unwrap()["n"], [25]);
    assert_eq!(
        (result.variant(), &json!(result)["properties"]),
        (Some("s1"), &json!({"team": "web"}))
    );
}

#[test]
fn patterns_that_backtrack_badly_still_give_the_right_answer_on_long_texts() {
    let text = "a".repeat(100_000);
    for pattern in
        ["(a+)+b|c$", "(a|aa)*b|c$", "(?:a*)*b|c$", ".*.*.*b|c$", "a{1,30}a{1,30}b|c$", "^(?!b).*c"]
    {
        let flags = when(json!({"$regex": pattern}));
        assert_eq!(
            [is_on(&flags, &*text), is_on(&flags, text.clone() + "c")],
            [false, true],
            "{pattern}"
        );
    }
}

#[test]
fn a_servers_answer_stays_strict_and_its_fault_is_named() {
    for (text, name) in
        [("{\n// on\n}", "comment"), ("{\"a\": {},\n}", "trailing comma"), ("```\n{}", "fence")]
    {
        assert!(FlagSet::parse(text.as_bytes()).unwrap_err().to_string().contains(name), "{name}");
    }
}
