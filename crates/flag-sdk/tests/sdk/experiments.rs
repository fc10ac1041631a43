use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flag_sdk::{
    Client, ClientBuilder, Context, Experiment, Inputs, Reason, Results, Usage, UsageEvent,
    UsageSink,
};
use serde::Serialize;
use serde_json::json;

use crate::{Calls, sample, user, with_flags};

#[derive(Debug, PartialEq, Serialize)]
enum Colour {
    Blue,
    Green,
}

fn all_green() -> Experiment<Colour> {
    Experiment::builder("button", [Colour::Blue, Colour::Green])
        .weights([0.0, 1.0])
        .build()
        .unwrap()
}

fn tracked() -> (ClientBuilder, Calls) {
    let calls = Calls::default();
    let log = calls.clone();
    let builder = Client::builder().source(sample("growthbook")).on_exposure(move |seen| {
        log.push(format!(
            "{} {}",
            seen.experiment_key(),
            seen.context.get("targetingKey").unwrap()
        ));
    });
    (builder, calls)
}

#[test]
fn an_inline_experiment_gives_a_typed_variation_under_its_inputs() {
    type Change = fn(Inputs) -> Inputs;
    let cases: [(Change, _); 5] = [
        (|it| it, (&Colour::Green, true, true)),
        (|it| it.force_variation("button", 0), (&Colour::Blue, true, false)),
        (|it| it.url("https://shop.example/?button=0"), (&Colour::Blue, true, false)),
        (|it| it.qa_mode(true), (&Colour::Blue, false, false)),
        (|it| it.experiments_enabled(false), (&Colour::Blue, false, false)),
    ];
    let (button, plain) = (all_green(), tracked().0.build().unwrap());
    for (change, expected) in cases {
        let outcome = tracked().0.inputs(change).build().unwrap().run(&button, &user());
        assert_eq!((outcome.value, outcome.in_experiment, outcome.hash_used), expected);
        assert_eq!(plain.pin(user()).inputs(change).run(&button), outcome);
    }
}

#[test]
fn a_forced_flag_reaches_those_that_depend_on_it() {
    let pinned = tracked().0.build().unwrap().pin(user());
    assert!(pinned.is_off("express-pay"));
    let forced = pinned.inputs(|inputs| inputs.force_value("checkout-v2", true));
    assert_eq!(forced.details("checkout-v2", false).reason, Reason::Override);
    assert!(forced.is_on("express-pay"));
}

#[test]
fn a_redirect_experiment_gives_its_url() {
    let pattern = json!({"type": "simple", "include": true, "pattern": "https://shop.example/old"});
    let experiment = json!({"key": "move", "urlPatterns": [pattern], "weights": [0, 1],
                            "variations": [{}, {"urlRedirect": "https://shop.example/new"}]});
    let client = with_flags(json!({"features": {}, "experiments": [experiment]})).build().unwrap();
    let from = |url: &str| client.pin(user()).inputs(|inputs| inputs.url(url)).redirect();
    assert_eq!(from("https://shop.example/old").as_deref(), Some("https://shop.example/new"));
    assert_eq!(from("https://shop.example/other"), None);
}

#[test]
fn each_exposure_is_reported_once() {
    let (builder, calls) = tracked();
    let client = builder.build().unwrap();
    for id in ["a", "a", "b", "a"] {
        client.is_on("button-colour", &Context::new(id));
        client.pin(Context::new(id)).run(&all_green());
    }
    let expected =
        ["button-colour-2026 \"a\"", "button \"a\"", "button-colour-2026 \"b\"", "button \"b\""];
    assert_eq!(calls.take(), expected);

    let (builder, calls) = tracked();
    let forgetful = builder.exposure_memory(0).build().unwrap();
    (0..3).for_each(|_| _ = forgetful.is_on("button-colour", &user()));
    assert_eq!(calls.take().len(), 3);
}

#[test]
fn listing_and_explaining_record_nothing() {
    let (builder, calls) = tracked();
    let log = calls.clone();
    let client = builder.usage_sink(move |usage: &Usage<'_>| log.push(usage.key)).build().unwrap();
    assert!(client.all_flags(&user())["button-colour"].experiment.is_some());
    assert!(
        !client.pin(user()).explained("button-colour").steps.is_empty()
            && !client.catalog().is_empty()
    );
    assert_eq!(calls.take(), [""; 0]);
}

#[test]
fn a_callback_that_panics_reaches_neither_the_caller_nor_the_next_callback() {
    let calls = Calls::default();
    let log = calls.clone();
    let client = Client::builder()
        .source(sample("growthbook"))
        .on_exposure(|_| panic!("a callback's own fault"))
        .on_exposure(move |seen| log.push(seen.variation_key()))
        .usage_sink(|_: &Usage<'_>| panic!("a sink's own fault"))
        .interceptor(|_: &str, _: &Context| panic!("an interceptor's own fault"))
        .build()
        .unwrap();
    let results = Results::new();
    let _panicking = results.subscribe(|_| panic!("a subscriber's own fault"));
    assert!(client.pin(user()).record_in(&results).is_on("button-colour"));
    assert_eq!(calls.take().len(), 1);
}

#[test]
fn subscribers_hear_when_a_result_changes() {
    let (client, results, calls) = (tracked().0.build().unwrap(), Results::new(), Calls::default());
    let log = calls.clone();
    let subscription =
        results.subscribe(move |it| log.push(format!("{} {}", it.in_experiment, it.value)));
    let run = |change: fn(Inputs) -> Inputs| {
        client.pin(user()).record_in(&results).inputs(change).run(&all_green());
    };
    run(|it| it);
    run(|it| it.force_variation("button", 1));
    run(|it| it.force_variation("button", 0));
    run(|it| it.qa_mode(true));
    drop(subscription);
    run(|it| it);
    assert_eq!(calls.take(), ["true \"Green\"", "true \"Blue\"", "false \"Blue\""]);

    client.pin(user()).record_in(&results).is_on("button-colour");
    assert_eq!(Vec::from_iter(results.all().into_keys()), ["button", "button-colour-2026"]);
}

impl UsageSink for Calls {
    fn evaluated(&self, usage: &Usage<'_>) {
        self.push(format!("{} = {}", usage.key, usage.evaluation.value()));
    }

    fn event(&self, event: &UsageEvent<'_>) {
        self.push(format!(
            "{} {} {}",
            event.action, event.properties, event.flags["max-items"].value
        ));
    }
}

#[test]
fn usage_sinks_get_evaluations_and_events() {
    let calls = Calls::default();
    let client =
        Client::builder().source(sample("featurehub")).usage_sink(calls.clone()).build().unwrap();
    client.is_on("absent", &user());
    client.pin(user()).get_or("max-items", 0);
    client.pin(user()).log_event("purchase", json!({"total": 5}));
    assert_eq!(calls.take(), ["absent = null", "max-items = 20", "purchase {\"total\":5} 20"]);
}

fn tracking_holds_memory_flat(users: u64) {
    let exposures = Arc::new(AtomicU64::new(0));
    let counter = Arc::clone(&exposures);
    let builder = Client::builder().source(sample("growthbook"));
    let client =
        builder.on_exposure(move |_| _ = counter.fetch_add(1, Ordering::Relaxed)).build().unwrap();
    let evaluate = |id: u64| _ = client.is_on("button-colour", &Context::new(id.to_string()));
    evaluate(0);
    let memory = allocation_counter::measure(|| (1..users).for_each(evaluate));
    assert!(memory.bytes_current == 0 && memory.bytes_max < 1024, "{memory:?}");
    assert_eq!(exposures.load(Ordering::Relaxed), users);
}

#[test]
fn more_users_than_are_remembered_hold_memory_flat() {
    tracking_holds_memory_flat(100_000);
}

#[test]
#[ignore = "takes a minute in a debug build"]
fn ten_million_users_hold_memory_flat() {
    tracking_holds_memory_flat(10_000_000);
}
