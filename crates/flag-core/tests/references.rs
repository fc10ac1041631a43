//! Chains, cycles and diamonds of prerequisites, saved groups and segments.

#![cfg(test)]

mod common;

use common::load;
use flag_core::limits::REFERENCE_DEPTH;
use flag_core::{Context, FlagSet, Inputs, Problem, Reason};
use serde_json::{Map, Value, json};

/// Definitions `0..=last`, of which each refers to the next `width` times. Flag `0` is on if
/// evaluation gets to the end.
fn graphs(last: usize, width: usize) -> [FlagSet; 3] {
    let all = |define: &dyn Fn(Vec<String>) -> Value| -> Map<_, _> {
        let next = |n: usize| vec![(n + 1).to_string(); if n < last { width } else { 0 }];
        (0..=last).map(|n| (n.to_string(), define(next(n)))).collect()
    };
    let each =
        |ids: Vec<String>, refer: fn(String) -> Value| Value::from_iter(ids.into_iter().map(refer));

    let features = all(&|ids| {
        let parents = each(ids, |id| json!({"id": id, "condition": {"value": true}}));
        json!({"rules": [{"parentConditions": parents, "force": true}]})
    });
    let groups = all(
        &|ids| json!({"type": "condition", "condition": {"$and": each(ids, |id| json!({"$savedGroup": {"id": id}}))}}),
    );
    let segments = all(
        &|ids| json!({"rules": [{"conditions": each(ids, |id| json!({"operator": "segment_match", "values": [id]}))}]}),
    );
    let in_group = json!({"rules": [{"condition": {"$savedGroup": {"id": "0"}}, "force": true}]});
    let in_segment = json!({
        "isEnabled": true,
        "offVariationId": "off",
        "variations": [{"id": "on", "value": true}, {"id": "off", "value": false}],
        "rules": [{"variationId": "on", "groups": [{"conditions": [{"operator": "segment_match", "values": ["0"]}]}]}],
    });
    [
        json!({"features": features}),
        json!({"features": {"0": in_group}, "savedGroups": groups}),
        json!({"schemaVersion": 1, "flags": {"0": in_segment}, "segments": segments}),
    ]
    .map(|document| load(&document))
}

#[test]
fn a_diamond_of_two_to_the_hundredth_paths_is_evaluated_and_explained() {
    for flags in graphs(100, 2) {
        assert!(flags.evaluate("0", &Context::default()).is_on());
        assert!(flags.explain("0", &Context::default(), &Inputs::new()).evaluation.is_on());
        assert_eq!(flags.diagnostics(), []);
    }
}

#[test]
fn a_chain_at_the_limit_is_followed() {
    let [prerequisites, ..] = graphs(REFERENCE_DEPTH, 1);
    assert!(prerequisites.evaluate("0", &Context::default()).is_on());
    assert_eq!(prerequisites.diagnostics(), []);
}

#[test]
fn a_chain_past_the_limit_ends_and_is_reported() {
    let graphs = graphs(5_000, 2);
    assert_eq!(graphs[0].evaluate("0", &Context::default()).reason(), Reason::TooDeep);
    for flags in graphs {
        assert!(flags.evaluate("0", &Context::default()).is_off());
        let found = flags.diagnostics();
        assert!(!found.is_empty() && found.iter().all(|found| found.problem == Problem::TooDeep));
    }
}

#[test]
fn saved_groups_that_all_refer_to_each_other_match_nobody() {
    let everyone: Vec<_> = (0..40).map(|n| json!({"$savedGroup": {"id": n.to_string()}})).collect();
    let group = json!({"type": "condition", "condition": {"$or": everyone}});
    let groups: Map<_, _> = (0..40).map(|n| (n.to_string(), group.clone())).collect();
    let feature = json!({"rules": [{"condition": everyone[0], "force": true}]});
    let flags = load(&json!({"features": {"f": feature}, "savedGroups": groups}));
    assert!(flags.evaluate("f", &Context::default()).is_off());
}

#[test]
fn deep_conditions_in_a_long_chain_do_not_overflow_the_stack() {
    let group = |n: usize| {
        let next = json!({"$savedGroup": {"id": (n + 1).to_string()}});
        json!({"type": "condition", "condition": (0..100).fold(next, |inner, _| json!({"$not": inner}))})
    };
    let groups: Map<_, _> = (0..300).map(|n| (n.to_string(), group(n))).collect();
    let feature = json!({"rules": [{"condition": {"$savedGroup": {"id": "0"}}, "force": true}]});
    let flags = load(&json!({"features": {"f": feature}, "savedGroups": groups}));
    assert!(flags.evaluate("f", &Context::default()).is_off());
}
