use std::sync::{Arc, Mutex};

use conformance::http::{ask, evaluate};
use flag_sdk::{Client, MemoryRepository, Repository, Source, TestFlags, Update};
use flag_server::Server;
use serde_json::json;

use crate::{BULK, SAMPLE, SINGLE, serving, start};

#[tokio::test]
async fn both_routes_give_values_with_the_standard_reasons() {
    let (at, user) = (start(serving(SAMPLE)).await, json!({"id": "user-123", "plan": "pro"}));
    let expected = json!([
        {"key": "button-colour", "value": "blue", "reason": "SPLIT", "variant": "control",
         "metadata": {"ruleId": "colour-test", "experiment": "button-colour-2026"}},
        {"key": "checkout-v2", "value": false, "reason": "STATIC", "variant": "false", "metadata": {"reason": "DEFAULT"}},
        {"key": "express-pay", "reason": "DISABLED", "variant": "default",
         "metadata": {"reason": "PREREQUISITE_FAILED"}},
        {"key": "max-items", "value": 100, "reason": "TARGETING_MATCH", "variant": "value-181c937c",
         "metadata": {"ruleId": "paid"}},
        {"key": "search", "value": {"ranker": "bm25", "limit": 25}, "reason": "STATIC", "variant": "value-ba106d70"},
    ]);
    assert_eq!(evaluate(at, None, user.clone()).await.unwrap().json()["flags"], expected);
    for flag in expected.as_array().unwrap() {
        let response = evaluate(at, flag["key"].as_str(), user.clone()).await.unwrap();
        assert_eq!(response.header("content-type"), Some("application/json"));
        assert_eq!((response.status, &response.json()), (200, flag));
    }
}

#[tokio::test]
async fn featurehubs_json_is_decoded_and_other_text_is_not() {
    let feature = |key, kind| json!({"key": key, "type": kind, "value": "{\"a\":1}"});
    let at =
        start(serving(&json!([feature("j", "JSON"), feature("s", "STRING")]).to_string())).await;
    let all = evaluate(at, None, json!({})).await.unwrap().json();
    assert_eq!(
        [0, 1].map(|n| all["flags"][n]["value"].clone()),
        [json!({"a": 1}), json!("{\"a\":1}")]
    );
}

#[tokio::test]
async fn each_mistake_has_its_code() {
    let at = start(serving(r#"{"features": {"broken": 7, "a/b é": {"defaultValue": 1}}}"#)).await;
    for (key, status, code) in [("absent", 404, "FLAG_NOT_FOUND"), ("broken", 400, "PARSE_ERROR")] {
        let response = evaluate(at, Some(key), json!({})).await.unwrap();
        let body = response.json();
        assert_eq!(
            (response.status, &body["key"], &body["errorCode"]),
            (status, &json!(key), &json!(code))
        );
    }
    for key in ["a/b%20%C3%A9", "a%2Fb%20%C3%A9"] {
        assert_eq!(evaluate(at, Some(key), json!({})).await.unwrap().json()["value"], 1);
    }
    assert_eq!(
        evaluate(at, None, json!({})).await.unwrap().json()["flags"][1]["errorCode"],
        "PARSE_ERROR"
    );

    let deep = format!(r#"{{"context":{{"a":{}"#, "[".repeat(100_000));
    for (body, code) in [
        ("", Some("PARSE_ERROR")),
        ("{", Some("PARSE_ERROR")),
        ("[{}]", Some("PARSE_ERROR")),
        (&deep, Some("PARSE_ERROR")),
        (r#"{"context": 1}"#, Some("INVALID_CONTEXT")),
        (r#"{"id": "user-1"}"#, Some("INVALID_CONTEXT")),
        ("{}", None),
        (r#" {"context": {"name": "\ud83d"}}"#, None),
    ] {
        let response = ask(at, BULK, &[], body).await.unwrap();
        assert_eq!(response.json()["errorCode"].as_str(), code, "{body:.40}");
        assert_eq!(response.status, if code.is_some() { 400 } else { 200 });
    }
    assert_eq!(ask(at, SINGLE, &[], "{").await.unwrap().json()["key"], "max-items");
}

#[tokio::test]
async fn a_user_is_the_same_however_it_is_written() {
    let at = start(serving(SAMPLE)).await;
    let many = String::from_iter((0..100).map(|n| format!(r#""a{n}": {n}, "#)));
    for attributes in [
        r#""plan": "pro""#,
        r#""pl\u0061n": "pro""#,
        r#""plan": "free", "plan": "pro""#,
        &format!(r#""plan": "free", {many}"plan": "pro""#),
    ] {
        let body = format!(r#"{{"context": {{{attributes}}}}}"#);
        assert_eq!(ask(at, SINGLE, &[], &body).await.unwrap().json()["value"], 100, "{body}");
    }
}

#[tokio::test]
async fn the_etag_follows_the_answers() {
    let flags = TestFlags::new().with("a", 1);
    flags.set_for("a", "special", 2);
    let at = start(Server::new(flags.client())).await;
    let first = evaluate(at, None, json!({"targetingKey": "one"})).await.unwrap();
    let etag = first.header("etag").unwrap();
    let again = async |user: &str, tags: &str| {
        let body = json!({"context": {"targetingKey": user}}).to_string();
        ask(at, BULK, &[&format!("if-none-match: {tags}")], &body).await.unwrap().status
    };
    assert_eq!(again("one", etag).await, 304);
    assert_eq!(again("two", &format!("\"other\", W/{etag}")).await, 304);
    assert_eq!(again("special", etag).await, 200);
    flags.set("b", 1);
    assert_eq!(again("one", etag).await, 200);
}

#[tokio::test]
async fn only_a_single_evaluation_is_recorded_and_sticks() {
    let (repository, seen) = (Arc::new(MemoryRepository::new()), Arc::new(Mutex::new(0)));
    let weigh = |weights: [u8; 2]| {
        let rule = json!({"variations": ["a", "b"], "meta": [{"key": "a"}, {"key": "b"}], "weights": weights});
        repository
            .apply(Update::document(&json!({"features": {"f": {"rules": [rule]}}}).to_string()))
            .unwrap();
    };
    weigh([1, 0]);
    let count = Arc::clone(&seen);
    let client =
        Client::builder().source(Source::repository(repository.clone())).sticky_bucketing();
    let client = client.on_exposure(move |_| *count.lock().unwrap() += 1).build().unwrap();
    let at = start(Server::new(client)).await;
    for route in [BULK, "POST /page/evaluate", "POST /page/explain?flag=f"] {
        assert_eq!(
            ask(at, route, &[], r#"{"context": {"id": "looked-at"}}"#).await.unwrap().status,
            200
        );
    }
    assert_eq!(*seen.lock().unwrap(), 0);
    evaluate(at, Some("f"), json!({"id": "exposed"})).await.unwrap();
    assert_eq!(*seen.lock().unwrap(), 1);

    weigh([0, 1]);
    for (id, value) in [("exposed", "a"), ("looked-at", "b")] {
        assert_eq!(
            evaluate(at, None, json!({"id": id})).await.unwrap().json()["flags"][0]["value"],
            value
        );
        assert_eq!(
            evaluate(at, Some("f"), json!({"id": id})).await.unwrap().json()["value"],
            value
        );
    }
}

#[tokio::test]
async fn there_are_errors_until_flags_load_and_none_while_they_are_stale() {
    let flags = TestFlags::not_ready().with("max-items", 5);
    let at = start(Server::new(flags.client())).await;
    let statuses = async || {
        let status = async |route| ask(at, route, &[], "{}").await.unwrap().status;
        [status(SINGLE).await, status(BULK).await, status("GET /health").await]
    };
    assert_eq!(statuses().await, [500, 500, 503]);
    flags.set_ready();
    flags.set_stale();
    assert_eq!(statuses().await, [200; 3]);
    assert_eq!(
        ask(at, "GET /health", &[], "").await.unwrap().json()["sources"][0]["state"],
        "stale"
    );

    let metrics = ask(at, "GET /metrics", &[], "").await.unwrap().body;
    let sample = |name| metrics.lines().find(|line| line.starts_with(name))?.rsplit(' ').next();
    assert_eq!(sample("flag_sdk_ready{source="), Some("0"));
    assert_eq!(sample(r#"flag_server_requests_total{route="bulk",outcome="refused"}"#), Some("1"));
    assert_eq!(
        sample(r#"flag_server_requests_total{route="single",outcome="answered"}"#),
        Some("1")
    );
}
