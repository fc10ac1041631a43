//! Several environments, and tokens that are limited to some flags.

use std::net::SocketAddr;
use std::sync::Arc;

use conformance::http::{Connection, Response, ask};
use flag_sdk::{Context, Repository, TestFlags, Update};
use flag_server::{Environment, Server};
use serde_json::{Value, json};

use crate::{BULK, EVENTS, SAMPLE, SINGLE, client_of, holding, start};

fn with_max_items(name: &str, value: u32) -> Environment {
    Environment::named(name, TestFlags::new().with("max-items", value).client())
}

async fn with_token(at: SocketAddr, request: &str, token: &str, context: Value) -> Response {
    let body = json!({"context": context}).to_string();
    ask(at, request, &[&format!("x-api-key: {token}")], &body).await.unwrap()
}

async fn open_stream(at: SocketAddr, token: &str) -> Connection {
    let header = format!("x-api-key: {token}");
    let mut stream = Connection::begin(at, EVENTS, &[&header]).await.unwrap();
    stream.until(":\n\n").await.unwrap();
    stream
}

/// The tag with which the token's stream would start.
async fn tag(at: SocketAddr, token: &str) -> String {
    let answer = with_token(at, BULK, token, json!({})).await.json();
    let uri = answer["eventStreams"][0]["endpoint"]["requestUri"].as_str().unwrap();
    uri.split_once("since=").unwrap().1.to_owned()
}

#[tokio::test]
async fn the_token_chooses_the_environment_and_one_that_is_in_two_admits_nobody() {
    let at = start(Server::with_environments([
        with_max_items("production", 1).tokens(["first", "both"]),
        with_max_items("staging", 2).tokens(["second", "both"]),
        with_max_items("no tokens", 3),
    ]))
    .await;
    for (token, value) in [("first", 1), ("second", 2)] {
        assert_eq!(with_token(at, SINGLE, token, json!({})).await.json()["value"], value);
        assert_eq!(with_token(at, BULK, token, json!({})).await.json()["flags"][0]["value"], value);
    }
    for token in ["both", "other", ""] {
        assert_eq!(with_token(at, SINGLE, token, json!({})).await.status, 401, "{token}");
    }
}

#[tokio::test]
async fn to_a_limited_token_other_flags_are_like_those_that_do_not_exist() {
    let environment = Environment::new(client_of(&holding(SAMPLE)))
        .limited_token("some", ["express-*", "*-it*s", "searc"])
        .limited_token("none", [""; 0]);
    let at = start(Server::with_environments([environment])).await;
    let bulk = with_token(at, BULK, "some", json!({"id": "user-1"})).await.json();
    let keys = bulk["flags"].as_array().unwrap().iter().map(|flag| &flag["key"]);
    assert_eq!(Vec::from_iter(keys), ["express-pay", "max-items"]);
    assert_eq!(bulk["flags"][0]["value"], true, "its hidden prerequisite holds for the staff");
    assert_eq!(with_token(at, BULK, "none", json!({})).await.json()["flags"], json!([]));

    let hidden = with_token(at, &format!("{BULK}/search"), "some", json!({})).await;
    let absent = with_token(at, &format!("{BULK}/absent"), "some", json!({})).await;
    assert_eq!((hidden.status, hidden.body.replace("search", "absent")), (404, absent.body));
    for route in ["GET /metrics", "GET /page/catalog"] {
        assert_ne!(with_token(at, route, "some", json!({})).await.status, 200, "{route}");
    }
}

#[tokio::test]
async fn a_limited_token_hears_only_of_changes_that_bear_on_its_flags() {
    let repository = holding(SAMPLE);
    let environment =
        Environment::new(client_of(&repository)).limited_token("some", ["express-pay"]);
    let at = start(Server::with_environments([environment])).await;
    let (mut stream, first) = (open_stream(at, "some").await, tag(at, "some").await);

    let unrelated = SAMPLE.replace("bm25", "other");
    repository.apply(Update::replacement(&unrelated)).unwrap();
    assert_eq!(tag(at, "some").await, first);

    // The saved group of its hidden prerequisite.
    repository.apply(Update::replacement(&unrelated.replace("user-2", "user-3"))).unwrap();
    let event = stream.until("}\n\n").await.unwrap();
    let second = tag(at, "some").await;
    assert!(second != first && event.contains(&second), "{event}");
}

#[tokio::test]
async fn an_environments_attributes_win_wherever_the_caller_puts_its_own() {
    let nested = json!({"max-items": {"defaultValue": 20, "rules": [
        {"condition": {"org.plan": "pro", "org.seats": 5}, "force": 100}]}});
    let feat = include_str!("../../../../samples/feat.json");
    for (document, ours, theirs) in [
        (SAMPLE, json!({"plan": "pro"}), json!({"plan": "free"})),
        (
            &nested.to_string(),
            json!({"org": {"plan": "pro"}}),
            json!({"org": {"plan": "free", "seats": 5}}),
        ),
        (feat, json!({"plan": "pro"}), json!({"plan": "free"})),
        (feat, json!({"plan": "pro"}), json!({"user": {"key": "u", "plan": "free"}})),
    ] {
        let environment = Environment::new(client_of(&holding(document)));
        let environment = environment.attributes(Context::try_from(ours).unwrap());
        let at = start(Server::with_environments([environment])).await;
        assert_eq!(
            with_token(at, SINGLE, "", theirs.clone()).await.json()["value"],
            100,
            "{theirs}"
        );
        let on_page = with_token(at, "POST /page/explain?flag=max-items", "", theirs).await;
        assert_eq!(on_page.json()["value"], "100");
    }
}

#[tokio::test]
async fn the_server_is_healthy_while_any_environment_has_flags() {
    let empty = || Environment::named("down", client_of(&Arc::default())).tokens(["down"]);
    let at = start(Server::with_environments([empty()])).await;
    assert_eq!(ask(at, "GET /health", &[], "").await.unwrap().status, 503);

    let at =
        start(Server::with_environments([empty(), with_max_items("up", 1).tokens(["up"])])).await;
    let health = with_token(at, "GET /health", "up", json!({})).await;
    let states = ["up", "down"].map(|name| health.json()["environments"][name]["state"].clone());
    assert_eq!((health.status, states), (200, [json!("ready"), json!("not_ready")]));
    assert!(!health.body.contains("provenance"), "a caller's token gets no details");
    assert_eq!(with_token(at, SINGLE, "up", json!({})).await.status, 200);
    assert_eq!(with_token(at, SINGLE, "down", json!({})).await.status, 500);
}

#[tokio::test]
async fn metrics_name_the_environment_and_need_the_pages_token() {
    let environments = ["a", "b"].map(|name| with_max_items(name, 1).tokens([name]));
    let server = Server::with_environments(environments.clone()).page_token("operator");
    let (handle, at) = (server.handle(), start(server).await);
    let _stream = open_stream(at, "b").await;
    with_token(at, SINGLE, "a", json!({})).await;
    assert_eq!(with_token(at, "GET /metrics", "a", json!({})).await.status, 401);

    let text = with_token(at, "GET /metrics", "operator", json!({})).await.body;
    for series in [
        r#"flag_sdk_evaluations_total{environment="a",flag="max-items",reason="STATIC"} 1"#,
        r#"flag_server_request_duration_seconds_count{environment="a",route="single"} 1"#,
        r#"flag_server_streams{environment="a"} 0"#,
        r#"flag_server_streams{environment="b"} 1"#,
        r#"flag_server_refusals_total{cause="wrong_token"} 1"#,
    ] {
        assert!(text.lines().any(|line| line == series), "no {series} in {text}");
    }
    assert_eq!(text.matches("# TYPE flag_sdk_ready ").count(), 1);

    let [a, _] = environments;
    handle.reconfigure(Server::with_environments([a]).page_token("operator"));
    let text = with_token(at, "GET /metrics", "operator", json!({})).await.body;
    assert!(text.contains("max-items") && !text.contains(r#"environment="b""#), "{text}");
}

#[tokio::test]
async fn a_stream_follows_its_token_through_a_new_configuration() {
    let old = TestFlags::new().with("max-items", 1).client();
    let first = Environment::named("a", old.clone()).tokens(["stays", "goes"]);
    let server = Server::with_environments([first]);
    let (handle, at) = (server.handle(), start(server).await);
    let (mut staying, going) = (open_stream(at, "stays").await, open_stream(at, "goes").await);

    let new = TestFlags::new().with("max-items", 2);
    let second = Environment::named("a", new.client()).tokens(["stays"]);
    handle.reconfigure(Server::with_environments([second]));
    old.close().await.unwrap();
    assert!(!going.rest().await.unwrap().contains("refetchEvaluation"));
    staying.until("refetchEvaluation").await.unwrap();
    new.set("max-items", 3);
    staying.until("refetchEvaluation").await.unwrap();
}

#[test]
fn a_handle_can_be_used_across_a_caught_panic() {
    let handle = Server::with_environments([]).handle();
    assert!(std::panic::catch_unwind(|| handle.set_tokens(["token"])).is_ok());
}
