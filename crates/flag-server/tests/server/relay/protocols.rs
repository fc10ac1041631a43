//! What the relay sends, and to whom.

use std::io::Read;
use std::sync::Arc;

use conformance::http::{Connection, ask};
use flag_sdk::{Format, MemoryRepository, ParseOptions, Repository, Update};
use flag_server::{Environment, Server};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{KEY, STREAMING, poll, relay, request, sample, subscribe};
use crate::{SAMPLE, client_of, holding, serving, start};

fn environment(document: &str) -> Environment {
    Environment::new(client_of(&holding(document)))
}

#[tokio::test]
async fn a_poll_gets_the_document_with_its_unknown_members_and_then_304() {
    for &format in Format::ALL {
        let mut document: Value = sample(format).parse().unwrap();
        let mut place = "";
        if let Some(features) = document.pointer_mut("/0/features").and_then(Value::as_array_mut) {
            features.sort_by_key(|feature| feature["key"].to_string());
            place = "/0/features/0";
        }
        document.pointer_mut(place).unwrap()["later"] = json!({"text": "a  \" b\\", "n": [1]});
        let repository = holding(&format!("{document:#}"));
        let at = relay(Environment::new(client_of(&repository))).await;

        let answer = poll(at, format, KEY, &[]).await;
        let sent = document.pointer(place).unwrap().as_object().unwrap();
        let served = answer.json().pointer(place).cloned().unwrap();
        sent.iter().for_each(|(name, value)| assert_eq!(served[name], *value, "{format} {name}"));

        let tag = format!("if-none-match: W/{}", answer.header("etag").unwrap());
        assert_eq!(poll(at, format, KEY, &[&tag]).await.status, 304);
        repository.apply(Update::replacement(&document.to_string().replace("100", "99"))).unwrap();
        assert_eq!(poll(at, format, KEY, &[&tag]).await.status, 200, "{format}");
    }
}

#[tokio::test]
async fn a_poll_that_accepts_gzip_gets_the_same_document_in_it() {
    let at = relay(environment(SAMPLE)).await;
    let mut socket = TcpStream::connect(at).await.unwrap();
    let request = format!("GET /api/features/{KEY} HTTP/1.0\r\naccept-encoding: br, gzip\r\n\r\n");
    socket.write_all(request.as_bytes()).await.unwrap();
    let (mut answer, mut text) = (Vec::new(), String::new());
    socket.read_to_end(&mut answer).await.unwrap();
    let body = answer.windows(4).position(|it| it == b"\r\n\r\n").unwrap() + 4;
    flate2::read::GzDecoder::new(&answer[body..]).read_to_string(&mut text).unwrap();
    assert_eq!(text, poll(at, Format::GrowthBook, KEY, &[]).await.body);
}

#[tokio::test]
async fn only_the_key_opens_the_rules_and_only_in_their_own_protocol() {
    for &format in Format::ALL {
        let at = relay(environment(&sample(format)).tokens(["a*token"])).await;
        let refused = if format == Format::FeatureHub { 404 } else { 401 };
        for key in ["a*token", "s3cr3t*", "s3cr3t*key2"] {
            assert_eq!(poll(at, format, key, &[]).await.status, refused, "{format} {key}");
        }
        for other in Format::ALL.iter().filter(|other| **other != format) {
            assert_eq!(poll(at, *other, KEY, &[]).await.status, 404, "{format} as {other}");
        }
        let as_token = |text| format!("x-api-key: {text}");
        let status =
            async |line, text| ask(at, line, &[&as_token(text)], "{}").await.unwrap().status;
        assert_eq!(status(crate::BULK, KEY).await, 401, "the key is no token");
        assert_eq!(status("GET /page/catalog", "a*token").await, 404, "the page shows rules");
        let metrics = ask(at, "GET /metrics", &[&as_token("a*token")], "").await.unwrap().body;
        assert!(metrics.contains(r#"{cause="wrong_key"} 3"#) && !metrics.contains("s3cr3t"));
    }
}

#[tokio::test]
async fn a_key_that_is_a_token_too_or_is_in_two_environments_opens_nothing() {
    let named = |name| Environment::named(name, client_of(&holding(SAMPLE)));
    let at = start(Server::with_environments([
        named("a").relay("own").relay("twice").relay("token"),
        named("b").relay("twice").tokens(["token"]),
    ]))
    .await;
    for (key, status) in [("own", 200), ("twice", 401), ("token", 401)] {
        assert_eq!(poll(at, Format::GrowthBook, key, &[]).await.status, status, "{key}");
    }
}

#[tokio::test]
async fn without_a_relay_none_of_its_routes_exists() {
    let named = Environment::named("a", client_of(&holding(SAMPLE))).tokens([KEY]);
    for server in [serving(SAMPLE).token(KEY), Server::with_environments([named])] {
        let at = start(server).await;
        for (&format, is_stream) in Format::ALL.iter().flat_map(|it| [(it, false), (it, true)]) {
            let (line, header) = request(format, KEY, is_stream);
            assert_eq!(ask(at, &line, &[&header], "").await.unwrap().status, 404, "{line}");
        }
        assert_eq!(ask(at, &format!("POST /api/eval/{KEY}"), &[], "{}").await.unwrap().status, 404);
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_flags_yet_every_route_answers_503() {
    let at = relay(Environment::new(client_of(&Arc::default())).tokens(["token"])).await;
    for &format in Format::ALL {
        assert_eq!(poll(at, format, KEY, &[]).await.status, 503, "{format}");
        assert_eq!(subscribe(at, format, KEY).await.response().await.unwrap().status, 503);
    }
    assert_eq!(ask(at, "POST /api/eval/token", &[], "{}").await.unwrap().status, 503);
}

#[tokio::test]
async fn an_encrypted_payload_stays_encrypted() {
    // `{"hidden":{"defaultValue":1}}`, with the key below.
    let sealed = "EBESExQVFhcYGRobHB0eHw==.A0zIHyeWVinZBrOiv9IADjihwRLk74il5uQ15hc4IlM=";
    let options = ParseOptions::new().decryption_key("AAECAwQFBgcICQoLDA0ODw==");
    let repository = Arc::new(MemoryRepository::with_options(options));
    let payload = json!({"features": {}, "encryptedFeatures": sealed, "later": true});
    repository.apply(Update::document(&format!("{payload:#}"))).unwrap();
    assert!(repository.snapshot().flag("hidden").is_some());
    let at = relay(Environment::new(client_of(&repository))).await;
    assert_eq!(poll(at, Format::GrowthBook, KEY, &[]).await.json(), payload);
    let mut stream = subscribe(at, Format::GrowthBook, KEY).await;
    stream.until("event: features\ndata: ").await.unwrap();
    assert_eq!(stream.until("\n").await.unwrap().parse::<Value>().unwrap(), payload);
}

#[tokio::test]
async fn featurehubs_features_get_what_its_sdks_need_and_lose_our_marks() {
    let list = json!([{"flagSdkKey": 2, "flagSdkFallback": true, "id": "1", "key": "a", "type": "NUMBER"}]);
    let at = relay(environment(&list.to_string())).await;
    let expected = json!([{"id": "1", "key": "a", "type": "NUMBER", "l": false, "version": 0}]);
    assert_eq!(poll(at, Format::FeatureHub, KEY, &[]).await.json()[0]["features"], expected);

    let polled = poll(at, Format::FeatureHub, "env/server-key", &[]).await;
    let streamed =
        subscribe(at, Format::FeatureHub, "env/server-key").await.response().await.unwrap();
    assert_eq!([polled.status, streamed.status], [400, 404]);
    assert!(polled.body.contains("evaluate in the client") && polled.body == streamed.body);
}

#[tokio::test]
async fn a_featurehub_poll_can_have_the_keys_of_several_environments() {
    let named = |name: &str| {
        let list = json!([{"id": name, "key": name, "type": "NUMBER"}]).to_string();
        Environment::named(name, client_of(&holding(&list))).relay(&format!("env/{name}*"))
    };
    let at = start(Server::with_environments(["a", "b", "c"].map(named))).await;
    let line = "GET /features/?apiKey=env%2Fb*&apiKey=env/unknown*&apiKey=env/a*&apiKey=env/a*";
    let answer = ask(at, line, &[], "").await.unwrap();
    let environments = answer.json().as_array().cloned().unwrap();
    assert_eq!(Vec::from_iter(environments.iter().map(|it| &it["features"][0]["key"])), ["b", "a"]);
    let tag = format!("if-none-match: {}", answer.header("etag").unwrap());
    assert_eq!(ask(at, line, &[&tag], "").await.unwrap().status, 304);
}

#[tokio::test]
async fn a_datafile_that_an_earlier_release_stored_gets_the_members_that_feats_sdk_needs() {
    let at =
        relay(environment(r#"{"schemaVersion":1,"version":7,"flags":{},"segments":{}}"#)).await;
    let served = poll(at, Format::Feat, KEY, &[]).await.json();
    assert!(
        ["envId", "envKey", "projectId", "etag", "generatedAt"].iter().all(|it| served[it] == "")
    );
}

#[tokio::test]
async fn a_stream_has_the_flags_then_heartbeats_and_ends_with_its_key() {
    let heartbeats = ["\ndata:\n\n", "event: ack\ndata: {\"status\":\"heartbeat\"}\n\n", "\n:\n\n"];
    for (format, heartbeat) in STREAMING.into_iter().zip(heartbeats) {
        let environment = environment(&sample(format));
        let server = Server::with_environments([environment.clone().relay(KEY)]);
        let (handle, at) = (server.handle(), start(server).await);
        let mut stream = subscribe(at, format, KEY).await;
        stream.until("max-items").await.unwrap();
        tokio::time::pause();
        tokio::time::advance(std::time::Duration::from_secs(15)).await;
        tokio::time::resume();
        stream.until(heartbeat).await.unwrap();
        handle.reconfigure(Server::with_environments([environment.relay("another*key")]));
        assert!(stream.rest().await.unwrap().ends_with("0\r\n\r\n"));
    }
}

#[tokio::test]
async fn a_change_that_bears_on_no_flag_is_streamed_too() {
    let with = |experiments| json!({"features": {}, "experiments": experiments}).to_string();
    let repository = holding(&with(json!([{"key": "banner", "variations": [{}, {}]}])));
    let at = relay(Environment::new(client_of(&repository))).await;
    let mut stream = subscribe(at, Format::GrowthBook, KEY).await;
    stream.until("banner").await.unwrap();
    repository.apply(Update::document(&with(json!([])))).unwrap();
    stream.until(r#""experiments":[]"#).await.unwrap();
}

#[tokio::test]
async fn full_streams_answer_503_which_the_sdks_retry() {
    let server = Server::with_environments([environment(SAMPLE).relay(KEY)]).max_streams(1);
    let at = start(server).await;
    let mut first = subscribe(at, Format::GrowthBook, KEY).await;
    first.until("max-items").await.unwrap();
    let second = subscribe(at, Format::GrowthBook, KEY).await;
    assert_eq!(second.response().await.unwrap().status, 503);
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
#[ignore = "the kernel takes ten seconds to give up"]
async fn a_reader_that_stalls_is_dropped_and_delays_nobody() {
    let document = |number: usize| json!({"a": {"defaultValue": "x".repeat(500_000)}, "z": {"defaultValue": format!("end {number}")}});
    let repository = holding(&document(0).to_string());
    let at = relay(Environment::new(client_of(&repository))).await;
    let _stalled: Connection = subscribe(at, Format::GrowthBook, KEY).await;
    let mut reader = subscribe(at, Format::GrowthBook, KEY).await;
    let open_streams = async |count: &str| {
        let metrics = ask(at, "GET /metrics", &[], "").await.unwrap().body;
        metrics.contains(&format!("flag_server_streams {count}\n"))
    };
    reader.until("end 0").await.unwrap();
    let (start, mut number) = (std::time::Instant::now(), 0);
    while number < 20 || !open_streams("1").await {
        assert!(start.elapsed() < conformance::server::PATIENCE * 2, "it is still open");
        number += 1;
        repository.apply(Update::document(&document(number).to_string())).unwrap();
        reader.until(&format!("end {number}")).await.unwrap();
        assert!(number > 1 || open_streams("2").await);
    }
}
