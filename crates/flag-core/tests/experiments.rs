//! GrowthBook's effects, URL targeting and secure attributes.

#![cfg(test)]

mod common;

use common::load;
use flag_core::growthbook::{Experiment, ExperimentResult};
use flag_core::{Context, FlagSet, Format, Inputs, Observer};
use serde_json::{Value, json};

#[derive(Default)]
struct Exposures(Vec<Value>);

impl Observer for Exposures {
    fn exposure(&mut self, result: &ExperimentResult<'_>) {
        self.0.push(json!([result.experiment_key(), result.variation_key(), result.hash_value()]));
    }
}

fn exposures(rules: Value, inputs: &Inputs) -> (Value, Value) {
    let (flags, user) = (load(&json!({"f": {"rules": rules}})), Context::new("a"));
    let mut seen = Exposures::default();
    let value = flags.evaluate_with("f", &user, inputs, Some(&mut seen)).value().clone();
    (value, seen.0.into())
}

#[test]
fn a_holdout_is_an_exposure_and_passes_the_user_on() {
    let holdout = json!({"key": "hold", "variations": [0, 1], "weights": [0, 1], "meta": [{}, {"passthrough": true}]});
    assert_eq!(
        exposures(json!([holdout, {"force": 7}]), &Inputs::new()),
        (json!(7), json!([["hold", "1", "a"]]))
    );
}

#[test]
fn a_forced_variation_is_no_exposure() {
    let inputs = Inputs::new().force_variation("f", 1);
    assert_eq!(exposures(json!([{"variations": [0, 1]}]), &inputs), (json!(1), json!([])));
}

#[test]
fn tracks_are_exposures() {
    let result =
        json!({"variationId": 1, "key": "b", "value": 7, "hashAttribute": "id", "hashValue": "z"});
    let track = json!({"experiment": {"key": "remote", "variations": [6, 7]}, "result": result});
    let seen = exposures(json!([{"force": 7, "tracks": [track]}]), &Inputs::new());
    assert_eq!(seen, (json!(7), json!([["remote", "b", "z"]])));
}

#[test]
fn url_patterns_target_an_experiment() {
    let simple = |pattern| json!([{"type": "simple", "pattern": pattern}]);
    let exclusion = json!([{"type": "regex", "pattern": "^/admin", "include": false}]);
    let cases = [
        (simple("example.com/pricing"), "http://EXAMPLE.com/Pricing/?a=1", true),
        (simple("example.com/pricing"), "https://example.org/pricing", false),
        (simple("*.example.com/docs/*"), "https://www.example.com/docs/a/b", true),
        (simple("/a.html?plan=pro*#top"), "https://example.com/a.html?plan=pro2#top", true),
        (simple("/a.html?plan=pro*#top"), "https://example.com/a.html?plan=free#top", false),
        (exclusion.clone(), "https://example.com/admin/users", false),
        (exclusion, "https://example.com/shop", true),
        (json!([]), "https://example.com/", false),
    ];
    let (flags, user) = (FlagSet::empty(Format::GrowthBook), Context::new("a"));
    for (patterns, url, targeted) in cases {
        let experiment =
            Experiment::builder("e", [0, 1]).set("urlPatterns", patterns).build().unwrap();
        let inputs = Inputs::new().url(url);
        let result = flags.run_experiment(&experiment, &user, &inputs, None);
        assert_eq!(result.in_experiment(), targeted, "{url}");
    }
}

#[test]
fn a_redirect_to_a_targeted_url_is_not_made() {
    let variation = json!({"urlRedirect": "https://example.com/new"});
    let redirect = |pattern| {
        let patterns = json!([{"type": "simple", "pattern": pattern}]);
        let experiment =
            json!({"key": "e", "variations": [variation, variation], "urlPatterns": patterns});
        let flags = load(&json!({"features": {}, "experiments": [experiment]}));
        let inputs = Inputs::new().url("https://example.com/old");
        flags.redirect(&Context::new("a"), &inputs, None).map(|redirect| redirect.url)
    };
    assert_eq!(redirect("/old").as_deref(), Some("https://example.com/new"));
    assert_eq!(redirect("/*"), None);
}

#[test]
fn an_experiment_needs_variations() {
    let error = Experiment::<u8>::builder("e", []).build().unwrap_err();
    assert!(error.to_string().contains("needs a key and variations"));
}

#[test]
fn a_secure_string_is_the_hash_of_salt_and_value() {
    let sha256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    let user =
        Context::default().with_secure("one", "bc", "a").with_secure_list("many", ["c"], "ab");
    assert_eq!(json!(user), json!({"one": sha256_of_abc, "many": [sha256_of_abc]}));
}

#[test]
fn a_redirect_follows_its_bandit_where_the_sdk_does() {
    let case: Value = serde_json::from_str(include_str!("faults/redirect-bandit.json")).unwrap();
    let users: Vec<Context> = serde_json::from_value(case["contexts"].clone()).unwrap();
    let inputs = Inputs::new().url(case["url"].as_str().unwrap());
    let load = |strict| {
        let options = flag_core::ParseOptions::new().strict_types(strict);
        options.parse(case["payload"].to_string().as_bytes()).unwrap()
    };
    let destinations = |flags: &FlagSet| -> Value {
        users.iter().map(|user| flags.redirect(user, &inputs, None).map(|it| it.url)).collect()
    };
    let (strict, default) = (load(true), load(false));
    assert_eq!(destinations(&strict), case["expected"]["landing"]);
    let leaf = strict.redirect(&users[0], &inputs, None).unwrap().result.bandit().unwrap().leaf_id;
    assert_eq!(leaf, 0);

    // SDK 1.8 splits by the experiment's own weights, as both SDKs do for an experiment in code.
    let in_code = Experiment::<Value>::from_json(&case["payload"]["experiments"][0]).unwrap();
    let run =
        |user| strict.run_experiment(&in_code, user, &inputs, None).value()["urlRedirect"].clone();
    let by_own_weights = Value::from_iter(users.iter().map(run));
    assert_ne!(by_own_weights, case["expected"]["landing"]);
    assert_eq!(destinations(&default), by_own_weights);
}
