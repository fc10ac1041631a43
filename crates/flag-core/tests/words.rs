//! Rules in plain words.

#![cfg(test)]
#![cfg(feature = "default")]

mod common;

use common::{SAMPLES, load};
use flag_core::{Context, FlagSet, Inputs, Step};

fn lines(flags: &FlagSet, key: &str) -> Vec<String> {
    flags.rules(key).into_iter().flat_map(|rule| rule.conditions).map(|line| line.text).collect()
}

fn all_steps(steps: &[Step]) -> String {
    steps.iter().map(|step| format!("{:#}\n{}", step.check, all_steps(&step.steps))).collect()
}

#[test]
fn each_vendors_rules_and_explanations_use_the_same_words() {
    let [growthbook, featurehub, sentry, feat] = SAMPLES;
    for (sample, key, words) in [
        (growthbook, "max-items", "plan is one of pro, team"),
        (featurehub, "checkout-v2", "ip is 192.0.2.0/24"),
        (sentry, "max-items", "plan is one of pro, team"),
        (feat, "checkout-v2", "user.plan is one of pro, team"),
    ] {
        let flags = FlagSet::parse(sample.as_bytes()).unwrap();
        assert!(lines(&flags, key).contains(&words.to_owned()), "{:?}", lines(&flags, key));
        let steps = all_steps(&flags.explain(key, &Context::new("u"), &Inputs::new()).steps);
        assert!(steps.contains(&format!("{words}: it is missing")), "{steps}");
    }
}

#[test]
fn a_long_circle_of_groups_that_each_name_the_next_twice_stays_short() {
    let named = |n: usize| serde_json::json!({"$savedGroup": {"id": (n % 2000).to_string()}});
    let group = |n: usize| serde_json::json!({"type": "condition", "condition": {"$or": [named(n + 1), named(n + 1)]}});
    let groups: serde_json::Map<_, _> = (0..2000).map(|n| (n.to_string(), group(n))).collect();
    let features = serde_json::json!({"f": {"rules": [{"condition": named(0), "force": 1}]}});
    let document = serde_json::json!({"features": features, "savedGroups": groups});
    let flags = load(&document);
    assert!((2..100).contains(&lines(&flags, "f").len()));
    assert!(flags.flags_listing("absent").is_empty());
}
