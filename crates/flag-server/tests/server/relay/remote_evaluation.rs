//! GrowthBook's remote evaluation, for tokens.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use conformance::http::ask;
use flag_sdk::{Client, Context, Format, Repository, Source, Update};
use flag_server::Environment;
use serde_json::{Value, json};

use super::{relay, subscribe};
use crate::{SAMPLE, client_of, holding};

async fn features(at: SocketAddr, token: &str, question: Value) -> Value {
    let answer = ask(at, &format!("POST /api/eval/{token}"), &[], &question.to_string()).await;
    let answer = answer.unwrap();
    assert_eq!((answer.status, answer.header("x-sse-support")), (200, Some("enabled")));
    answer.json()["features"].take()
}

#[tokio::test]
async fn a_token_gets_values_and_tracks_and_the_server_records_nothing() {
    let recorded = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&recorded);
    let client = Client::builder().source(Source::bytes(SAMPLE));
    let client =
        client.on_exposure(move |_| _ = count.fetch_add(1, Ordering::Relaxed)).build().unwrap();
    let environment = Environment::new(client).attributes(Context::default().with("plan", "pro"));
    let at = relay(environment.tokens(["token"])).await;

    let served =
        features(at, "token", json!({"attributes": {"id": "user-1", "plan": "free"}})).await;
    assert_eq!(served["max-items"], json!({"defaultValue": 100}));
    let track = &served["button-colour"]["rules"][0]["tracks"][0];
    assert_eq!(track["experiment"]["key"], "button-colour-2026");
    assert!(
        ["condition", "staff", "user-2", "weights"]
            .iter()
            .all(|it| !served.to_string().contains(it))
    );
    assert_eq!(recorded.load(Ordering::Relaxed), 0);
}

#[tokio::test]
async fn what_a_browser_forces_applies_and_is_no_exposure() {
    let at = relay(Environment::new(client_of(&holding(SAMPLE))).tokens(["token"])).await;
    let user = json!({"id": "user-1"});
    for (question, colour) in [
        (
            json!({"attributes": user, "forcedVariations": {"button-colour-2026": 1}, "url": ""}),
            "green",
        ),
        (json!({"attributes": user, "forcedVariations": {"button-colour-2026": -1}}), "blue"),
        (json!({"attributes": user, "url": "https://shop.example/?button-colour-2026=1"}), "green"),
        (json!({"attributes": user, "forcedFeatures": [["button-colour", "red"]]}), "red"),
        (json!({"attributes": null, "forcedFeatures": null}), "blue"),
    ] {
        let served = features(at, "token", question.clone()).await;
        assert_eq!(served["button-colour"], json!({"defaultValue": colour}), "{question}");
    }
    for body in ["", "[]", r#"{"attributes": 5}"#, r#"{"forcedFeatures": [5]}"#] {
        assert_eq!(ask(at, "POST /api/eval/token", &[], body).await.unwrap().status, 400, "{body}");
    }
    assert_eq!(ask(at, "POST /api/eval/other", &[], "{}").await.unwrap().status, 401);
}

#[tokio::test]
async fn a_limited_token_learns_nothing_of_a_hidden_prerequisite_but_its_exposure() {
    let gate = |id| json!({"parentConditions": [{"id": id, "condition": {"value": {"$ne": 0}}, "gate": true}]});
    let document = json!({
        "web-a": {"defaultValue": true, "rules": [gate("hidden-1"), gate("hidden-2")]},
        "hidden-1": {"rules": [{"key": "holdout", "variations": ["hidden-x", "hidden-y"]}]},
        "hidden-2": {"rules": [{"variations": [1, 2]}]},
    });
    let environment = Environment::new(client_of(&holding(&document.to_string())));
    let at = relay(environment.limited_token("token", ["web-*"])).await;
    let question = json!({"attributes": {"id": "u"}, "forcedFeatures": [["hidden-1", 0]]});
    let served = features(at, "token", question).await;
    assert!(!served.to_string().contains("hidden"), "{served}");
    assert_eq!(served["web-a"]["defaultValue"], true);
    assert_eq!(served["web-a"]["rules"][0]["tracks"][0]["experiment"]["key"], "holdout");
}

#[tokio::test]
async fn a_tokens_stream_says_that_the_flags_have_changed_and_never_has_them() {
    let repository = holding(SAMPLE);
    let client = client_of(&repository);
    let at = relay(Environment::new(client.clone()).tokens(["token"])).await;
    let mut stream = subscribe(at, Format::GrowthBook, "token").await;
    let mut text = stream.until("event: features-updated\ndata:").await.unwrap();
    repository.apply(Update::document(&SAMPLE.replace("100", "99"))).unwrap();
    text += &stream.until("event: features-updated\ndata:").await.unwrap();
    client.close().await.unwrap();
    text += &stream.rest().await.unwrap();
    assert!(!text.contains("max-items"), "{text}");
}
