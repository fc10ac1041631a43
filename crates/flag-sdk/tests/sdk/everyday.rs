use flag_sdk::{Client, Context, Reason, TestFlags, TypedFlag, Value};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{sample, user, with_flags};

#[derive(Debug, PartialEq, Deserialize)]
struct Search {
    ranker: String,
    limit: u32,
}

#[test]
fn one_context_reads_each_vendors_flags() {
    fn is_shareable<T: Clone + Send + Sync + 'static>(_: &T) {}

    const MAX_ITEMS: TypedFlag<u32> = TypedFlag::new("max-items", 7);
    for vendor in ["growthbook", "featurehub", "sentry", "feat"] {
        let client = Client::builder().source(sample(vendor)).build().unwrap();
        let pro = user().with("plan", "pro");
        let pinned = client.pin(pro.clone());
        is_shareable(&(client.clone(), pinned.clone()));
        assert_eq!(
            [client.value(&MAX_ITEMS, &pro), pinned.value(&MAX_ITEMS)],
            [100; 2],
            "{vendor}"
        );
        assert_eq!(client.all_flags(&pro)["max-items"].value, 100);
        assert_eq!(pinned.all_flags(), client.all_flags(&pro));
        let mut lent = Vec::new();
        client.for_each_flag(&pro, |key, it| lent.push((key.to_owned(), it.reason())));
        let singly = client.catalog().into_iter().map(|flag| {
            let reason = client.evaluate(&flag.key, &pro, |it| it.reason());
            (flag.key, reason)
        });
        assert_eq!(lent, Vec::from_iter(singly));
        assert!(client.is_off("absent", &pro) && pinned.is_off("absent"));
    }
}

#[test]
fn json_is_decoded_also_from_featurehubs_text() {
    for vendor in ["growthbook", "featurehub"] {
        let client = Client::builder().source(sample(vendor)).build().unwrap();
        assert_eq!(
            client.get("search", &user()),
            Some(Search { ranker: "bm25".into(), limit: 25 })
        );
    }
}

#[test]
fn the_default_comes_with_its_reason() {
    let flags = TestFlags::new().with("text", "on").with("zero", 0).with("null", Value::Null);
    let details = |key| {
        let details = flags.client().details(key, &user(), 5);
        (details.value, details.reason)
    };
    assert_eq!(details("zero"), (0, Reason::Static));
    assert_eq!(details("null"), (5, Reason::Static));
    assert_eq!(details("text"), (5, Reason::TypeMismatch));
    assert_eq!(details("absent"), (5, Reason::FlagNotFound));
    assert!(flags.client().is_on("text", &user()) && flags.client().is_off("zero", &user()));
    flags.remove("zero");
    assert_eq!(details("zero"), (5, Reason::FlagNotFound));
}

#[test]
fn details_give_sentrys_payload_and_tags() {
    let rule =
        json!({"type": "match", "result": true, "tags": {"plan": "pro"}, "payload": {"n": 1}});
    let flags = json!({"feature_flags": {"f": {"kind": "boolean", "evaluation": [rule]}}});
    let details =
        with_flags(flags).build().unwrap().details("f", &user().with("plan", "pro"), false);
    assert_eq!(
        json!(details),
        json!({"value": true, "reason": "TARGETING_MATCH", "ruleIndex": 0, "payload": {"n": 1}, "tags": {"plan": "pro"}})
    );
}

#[test]
fn a_calls_attributes_win_over_the_clients() {
    #[derive(Serialize)]
    struct Account {
        plan: &'static str,
    }

    for vendor in ["growthbook", "featurehub", "sentry", "feat"] {
        let builder = Client::builder().source(sample(vendor));
        let client = builder.attributes(Context::default().with("plan", "pro")).build().unwrap();
        let free = Context::from_serialize(&Account { plan: "free" }).unwrap();
        assert_eq!(
            [user(), free].map(|it| client.get_or("max-items", &it, 0)),
            [100, 20],
            "{vendor}"
        );
    }
}

#[test]
fn the_well_known_attributes_have_featurehubs_names() {
    let context =
        user().session("s").device("mobile").platform("ios").country("chile").version("1.2.0");
    let expected = json!({"targetingKey": "user-123", "session": "s", "device": "mobile",
                          "platform": "ios", "country": "chile", "version": "1.2.0"});
    assert_eq!(json!(context), expected);
}

#[test]
fn sentrys_device_id_is_stable_and_can_be_set() {
    let rule = json!({"type": "rollout", "percentage": 0.5, "result": true});
    let flag = |n| (format!("f{n}"), json!({"kind": "boolean", "evaluation": [rule]}));
    let flags = json!({"feature_flags": Value::from_iter((0..64).map(flag))});
    let answers = |client: &Client, context: Context| client.all_flags(&context);
    let random = with_flags(flags.clone()).build().unwrap();
    let fixed = with_flags(flags).inputs(|inputs| inputs.device_id("d")).build().unwrap();
    assert_eq!(answers(&random, Context::default()), answers(&random, Context::default()));
    assert_ne!(answers(&random, Context::default()), answers(&fixed, Context::default()));
    assert_eq!(
        answers(&random, Context::default().device_id("d")),
        answers(&fixed, Context::default())
    );
}

#[test]
fn the_client_supplies_featurehubs_now() {
    let after = json!({"fieldName": "now", "type": "DATE", "conditional": "GREATER", "values": ["2020-01-01"]});
    let strategies = json!([{"value": true, "attributes": [after]}]);
    let feature =
        json!({"id": "1", "key": "f", "type": "BOOLEAN", "value": false, "strategies": strategies});
    assert!(with_flags(json!([feature])).build().unwrap().is_on("f", &user()));
}

#[test]
fn a_request_sees_one_version_throughout() {
    let flags = TestFlags::new().with("a", 1);
    let (client, pinned) = (flags.client(), flags.client().pin(user()));
    flags.set("a", 2);
    flags.set("b", 2);
    assert_eq!((pinned.get("a"), pinned.get::<u8>("b")), (Some(1), None));
    assert_eq!(client.get("a", &user()), Some(2));
}
