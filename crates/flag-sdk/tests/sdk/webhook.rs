use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use conformance::server::Server;
use flag_sdk::webhook::{Webhook, WebhookError};
use flag_sdk::{Client, Format, Mode, TestFlags};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;

use crate::{number, ready, sample};

const PAYLOAD: &str = r#"{"features":{"a":{"defaultValue":7}}}"#;

fn headers(secret: &str, age: i64, body: &str) -> [(&'static str, String); 3] {
    let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64 - age;
    let mac = Hmac::<sha2::Sha256>::new_from_slice(secret.as_bytes()).unwrap();
    let signature = mac.chain_update(format!("msg-1.{time}.{body}")).finalize().into_bytes();
    let signatures = format!("v1,AAAA v1,{}", BASE64_STANDARD.encode(signature));
    [
        ("Webhook-Id", "msg-1".into()),
        ("webhook-timestamp", time.to_string()),
        ("webhook-signature", signatures),
    ]
}

#[tokio::test]
async fn a_signature_that_another_implementation_made_is_accepted() {
    let client = TestFlags::new().client();
    let webhook = Webhook::new(client.clone(), "whsec").unwrap().tolerance(Duration::MAX);
    let headers = [
        ("webhook-id", "msg-1"),
        ("webhook-timestamp", "1700000000"),
        ("webhook-signature", "v1,QimYIhXoN0OL+3X8Z0UWLdZQoJlwTm2hacMmzeagtHE="),
    ];
    webhook.handle(headers, PAYLOAD.as_bytes()).await.unwrap();
    assert_eq!(number(&client, "a"), Some(7));
}

#[tokio::test]
async fn each_form_of_body_updates_the_flags_at_once() {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    let builder = Client::builder().source(sample("feat")).source(server.source().mode(Mode::Poll));
    let client = ready(builder).await;
    let webhook = Webhook::new(client.clone(), "whsec").unwrap();
    let wrapped =
        json!({"type": "payload.changed", "data": {"payload": PAYLOAD.replace('7', "8")}});
    for (body, expected) in
        [(PAYLOAD, 7), (&wrapped.to_string(), 8), (r#"{"type":"payload.changed"}"#, 2), ("", 3)]
    {
        server.set("a", expected.min(3));
        webhook.handle(headers("whsec", 0, body), body.as_bytes()).await.unwrap();
        assert_eq!(number(&client, "a"), Some(expected));
    }
}

#[tokio::test]
async fn a_request_that_is_forged_stale_large_or_bad_changes_nothing() {
    let client = TestFlags::new().with("a", 1).client();
    let webhook = Webhook::new(client.clone(), "whsec").unwrap().max_bytes(100);
    let (large, bad) = (format!("{PAYLOAD:101}"), r#"{"data":{"payload":"<html>"}}"#);
    for (headers, body, expected) in [
        (headers("other", 0, PAYLOAD), PAYLOAD, WebhookError::Signature),
        (headers("whsec", 0, "{}"), PAYLOAD, WebhookError::Signature),
        (headers("whsec", 400, PAYLOAD), PAYLOAD, WebhookError::Timestamp),
        (headers("whsec", -400, PAYLOAD), PAYLOAD, WebhookError::Timestamp),
        (headers("whsec", 0, &large), &large, WebhookError::TooLarge(100)),
    ] {
        assert_eq!(webhook.handle(headers, body.as_bytes()).await, Err(expected));
    }
    assert_eq!(webhook.handle([("", ""); 0], b"").await.unwrap_err().status(), 401);
    assert_eq!(
        webhook.handle(headers("whsec", 0, bad), bad.as_bytes()).await.unwrap_err().status(),
        400
    );
    assert_eq!(number(&client, "a"), Some(1));
    assert!(Webhook::new(client, "").is_err());
}

#[tokio::test]
async fn a_webhook_for_another_connection_changes_nothing_and_a_late_one_is_repaired() {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    let client = ready(Client::builder().source(server.source().mode(Mode::Poll))).await;
    let webhook = Webhook::new(client.clone(), "whsec").unwrap();
    for (key, expected) in [("sdk-other".to_owned(), 1), (server.key(), 7)] {
        let headers = headers("whsec", 0, PAYLOAD).into_iter().chain([("webhook-sdk-key", key)]);
        webhook.handle(headers, PAYLOAD.as_bytes()).await.unwrap();
        assert_eq!(number(&client, "a"), Some(expected));
    }
    client.refresh().await.unwrap();
    assert_eq!(number(&client, "a"), Some(1));
}
