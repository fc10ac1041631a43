//! A flag with many rules answers as if each were tried in turn, which an explanation does.

#![cfg(test)]

use flag_core::{Check, Context, FlagSet, Inputs, ParseOptions};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

/// Values that JavaScript's conversions confuse with each other.
fn scalar() -> impl Strategy<Value = Value> {
    let texts = ["a", "b", "", "0", "1", "1.0", "null", "true", "a,b", "[object Object]"];
    let numbers =
        [json!(0), json!(-0.0), json!(1), json!(1.5), json!(u64::MAX), json!(u64::MAX - 1)];
    prop_oneof![select(texts.to_vec()).prop_map(Value::from), select(numbers.to_vec())]
}

fn attribute() -> impl Strategy<Value = Value> {
    let others = [
        json!(null),
        json!(true),
        json!(false),
        json!({}),
        json!([]),
        json!(["a", "b"]),
        json!([1]),
    ];
    prop_oneof![2 => scalar(), 1 => select(others.to_vec())]
}

fn rule(name: &'static str) -> impl Strategy<Value = Value> {
    (scalar(), scalar(), 0..14).prop_map(move |(a, b, shape)| match shape {
        0 => json!({"condition": {name: {"$eq": a}}, "force": 0}),
        1 => json!({"condition": {name: {"$in": [a, b]}}, "force": 1}),
        2 => json!({"condition": {name: {"$ne": a}, "plan": b}, "force": 2}),
        3 => json!({"condition": {name: a, "plan": b}, "force": 3}),
        4 => json!({"condition": {name: a}, "force": 4, "coverage": 0.5}),
        5 => json!({"condition": {name: a}, "variations": [5, 6]}),
        6 => {
            let gate = json!({"id": "absent", "condition": {"value": b}, "gate": true});
            json!({"condition": {name: a}, "force": 7, "parentConditions": [gate]})
        }
        _ => json!({"condition": {name: a}, "force": 8}),
    })
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_rule_that_decides_is_the_first_that_matches(
        rules in select(vec!["org", "id", "team.id"]).prop_flat_map(|it| prop::collection::vec(rule(it), 6..40)),
        users in prop::collection::vec((attribute(), scalar()), 20),
        strict: bool,
    ) {
        let document = json!({"features": {"f": {"defaultValue": -1, "rules": rules}}}).to_string();
        let flags = ParseOptions::new().strict_types(strict).parse(document.as_bytes()).unwrap();
        let users = users.iter().map(|(it, plan)| json!({"org": it, "targetingKey": it, "team": {"id": it}, "plan": plan}));
        for user in users.chain([json!({})]) {
            let (user, inputs) = (Context::try_from(user).unwrap(), Inputs::new());
            let (found, tried) = (flags.evaluate("f", &user), flags.explain("f", &user, &inputs).evaluation);
            prop_assert_eq!(json!(found), json!(tried), "{:?}", user);
        }
    }
}

#[test]
fn an_explanation_lists_every_rule_up_to_the_one_that_decides() {
    let rules = (0..100).map(|n| json!({"condition": {"org": format!("org-{n}")}, "force": n}));
    let document = json!({"features": {"f": {"rules": Value::from_iter(rules)}}});
    let flags = FlagSet::parse(document.to_string().as_bytes()).unwrap();
    let (user, inputs) = (Context::default().with("org", "org-70"), Inputs::new());
    let tried = flags.explain("f", &user, &inputs).steps.into_iter().map(|step| match step.check {
        Check::Rule { index, .. } => index,
        other => panic!("{other}"),
    });
    assert_eq!(Vec::from_iter(tried), Vec::from_iter(0..=70));
    assert_eq!(flags.evaluate("f", &user).rule_index(), Some(70));
}
