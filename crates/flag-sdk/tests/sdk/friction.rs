//! The short ways to read flags, and to test with them.

use std::collections::BTreeMap;
use std::sync::Arc;

use flag_sdk::{Client, Context, Decider, JsonFlag, Reason, State, TestFlags, TypedFlag};
use serde_json::json;

use crate::{number, sample, user};

#[test]
fn text_typed_and_json_flags_read_naturally() {
    const BETA: TypedFlag<bool> = TypedFlag::new("beta", false);
    const LIMITS: JsonFlag<BTreeMap<String, u8>> = JsonFlag::new("limits", BTreeMap::new);
    let flags = TestFlags::new().with("beta", true).with("limits", json!({"a": 1}));
    flags.set_for("limits", "other", json!({"a": 2}));
    let client = flags.client();
    assert!(client.is_on(&BETA, &user()) && client.text_or("colour", &user(), "blue") == "blue");
    assert!(Arc::ptr_eq(&client.json(&LIMITS, &user()), &client.pin(user()).json(&LIMITS)));
    assert_eq!(client.json(&LIMITS, &Context::new("other"))["a"], 2);
    assert_eq!(client.json(&JsonFlag::new("limits", || 5), &user()), Arc::new(5));
    flags.set("limits", json!({"a": 3}));
    assert_eq!(client.json(&LIMITS, &user())["a"], 3);
}

#[test]
fn test_flags_can_be_not_ready_stale_or_an_experiment() {
    let flags = TestFlags::not_ready().with("a", 1);
    let client = flags.client();
    assert_eq!(client.details("a", &user(), 0).reason, Reason::NotReady);
    flags.set_ready();
    flags.set_stale();
    flags.set_variation("a", "user-123", [5, 6], 1);
    assert_eq!((number(&client, "a"), client.status().state), (Some(1), State::Stale));
    flags.set_ready();
    assert_eq!(client.details("a", &user(), 0).experiment.map(|it| it.value), Some(6.into()));
}

#[tokio::test]
async fn an_explanation_names_the_source_and_what_decided() {
    let builder = Client::builder()
        .source(sample("feat").name("new"))
        .source(sample("growthbook").name("old"));
    let builder = builder.interceptor(|key: &str, _: &Context| (key == "search").then(|| 1.into()));
    let client =
        builder.inputs(|it| it.force_value("max-items", 1)).sticky_bucketing().build().unwrap();
    client.for_user(user()).await.is_on("button-colour");
    let flags = client.for_user(user()).await;
    for (it, source, decider, has_steps) in [
        (client.explain("checkout-v2", &user()), "new", Decider::Rules, true),
        (client.explain("max-items", &user()), "new", Decider::Forced, false),
        (client.explain("search", &user()), "old", Decider::Interceptor, false),
        (flags.explained("button-colour"), "old", Decider::StickyAssignment, true),
    ] {
        assert_eq!(
            (it.source.as_deref(), it.decided_by, !it.steps.is_empty()),
            (Some(source), decider, has_steps)
        );
    }
}

#[test]
fn test_flags_find_a_user_by_either_id_or_by_an_attribute() {
    use flag_sdk::{Context, TestFlags, TypedFlag};

    const LIMIT: TypedFlag<u32> = TypedFlag::new("limit", 0);
    let flags = TestFlags::new().with(LIMIT, 1);
    flags.set_for(LIMIT, "7", 2);
    flags.set_where(LIMIT, "plan", "pro", 3);
    flags.set_where(LIMIT, "org.seats", 5, 4);
    let users = [
        Context::new("other"),
        Context::new("7").with("id", "other").with("plan", "pro"),
        Context::new("other").with("id", 7),
        Context::default().with("plan", vec!["trial", "pro"]),
        Context::default().with("plan", "pro").with("org", serde_json::json!({"seats": 5})),
    ];
    assert_eq!(users.map(|user| flags.client().value(&LIMIT, &user)), [1, 2, 2, 3, 4]);
}
