//! `serve`.

use std::net::SocketAddr;

use conformance::http::{Connection, ask, evaluate};
use conformance::recorded::{DISPUTED, Recording};
use conformance::server::{PATIENCE, Server};
use flag_sdk::Format;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Child;

use crate::live::source;
use crate::run::{Files, flagctl, run};

async fn serve(words: &str) -> (Child, SocketAddr) {
    let command = flagctl(&format!("serve --listen 127.0.0.1:0 {words}"));
    let mut process = tokio::process::Command::from(command).kill_on_drop(true).spawn().unwrap();
    let mut lines = BufReader::new(process.stderr.take().unwrap()).lines();
    loop {
        let line = lines.next_line().await.unwrap().expect("it ended without listening");
        if let Some(address) = line.strip_prefix("listening: http://") {
            tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
            return (process, address.parse().unwrap());
        }
    }
}

async fn sees(at: SocketAddr, flag: &str, value: u64) {
    let asking = async {
        while evaluate(at, Some(flag), json!({})).await.unwrap().json()["value"] != value {}
    };
    tokio::time::timeout(PATIENCE, asking).await.unwrap();
}

#[tokio::test]
async fn every_recorded_answer_comes_through_the_bulk_route() {
    let (files, mut compared) = (Files::new(), 0);
    for file in conformance::files_in("recorded").unwrap() {
        let recording: Recording = conformance::read_json(&file).unwrap();
        let flags = files.write("flags.json", recording.payload.to_string());
        let strict = if recording.strict_types { "--strict-types" } else { "" };
        let (_process, at) = serve(&format!("{flags} {strict}")).await;
        for (user, context) in recording.contexts.iter().enumerate() {
            for flag in evaluate(at, None, json!(context)).await.unwrap().json()["flags"]
                .as_array()
                .unwrap()
            {
                let answers = recording.expected.get(flag["key"].as_str().unwrap());
                if let Some(expected) = answers.map(|it| &it[user]).filter(|it| *it != DISPUTED) {
                    assert_eq!(
                        flag.get("value"),
                        Some(expected).filter(|it| !it.is_null()),
                        "{file:?} {flag}"
                    );
                    compared += 1;
                }
            }
        }
    }
    assert_eq!(compared, 194_453);
}

#[tokio::test]
async fn it_follows_a_live_source() {
    for &format in Format::ALL {
        let (vendor, files) = (Server::start(format).await.unwrap(), Files::new());
        let overrides = files.write("overrides.json", r#"{"b": 7}"#);
        let words = format!("{} --transport poll --overrides {overrides}", source(&vendor, format));
        let (_process, at) = serve(&words).await;
        sees(at, "a", 1).await;
        vendor.change(&[("a", Some(2)), ("b", Some(2))]);
        assert_eq!(ask(at, "POST /page/refresh", &[], "").await.unwrap().status, 200);
        sees(at, "a", 2).await;
        sees(at, "b", 7).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn it_publishes_to_redis_and_serves_from_there() {
    let redis = conformance::redis::RedisServer::start().unwrap();
    let _writer = serve(&format!("samples/growthbook.json --to-redis {}", redis.url())).await;
    let (_reader, at) = serve(&format!("--from-redis {0} --sticky {0}", redis.url())).await;
    sees(at, "max-items", 20).await;
    evaluate(at, Some("button-colour"), json!({"id": "user-123"})).await.unwrap();
    redis.until("KEYS *", "user-123").unwrap();
}

#[cfg(unix)]
#[tokio::test]
async fn on_sigterm_it_finishes_its_requests_and_flushes_exposures() {
    let files = Files::new();
    let exposures = files.path("exposures.jsonl");
    let (mut process, at) =
        serve(&format!("samples/growthbook.json --exposures {exposures}")).await;
    let mut stream = Connection::begin(at, "GET /ofrep/v1/events", &[]).await.unwrap();
    stream.until(":\n\n").await.unwrap();
    let body = r#"{"context": {"id": "user-123"}}"#;
    let headers = [&*format!("content-length: {}", body.len()), "expect: 100-continue"];
    let mut request =
        Connection::begin(at, "POST /ofrep/v1/evaluate/flags/button-colour", &headers)
            .await
            .unwrap();
    request.until("Continue\r\n\r\n").await.unwrap();

    let kill = format!("kill {}", process.id().unwrap());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    stream.rest().await.unwrap();
    request.send(body).await.unwrap();
    assert_eq!(request.response().await.unwrap().json()["value"], "blue");
    assert!(process.wait().await.unwrap().success());
    let line: Value = serde_json::from_slice(&std::fs::read(exposures).unwrap()).unwrap();
    assert_eq!([&line["experimentKey"], &line["hashValue"]], ["button-colour-2026", "user-123"]);
}

#[test]
fn what_is_unsafe_or_wrong_is_refused_at_the_start() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = format!("samples/feat.json --listen {}", taken.local_addr().unwrap());
    for (words, message) in [
        ("samples/feat.json --listen 0.0.0.0:0", "--no-token"),
        ("samples/feat.json --listen [::]:0 --page-token people", "--no-token"),
        ("samples/feat.json --token=", "not empty"),
        ("samples/feat.json --listen nowhere", "an address and a port"),
        ("samples/feat.json --allow-origin shop.example", "a scheme and a host"),
        (&taken, "cannot listen"),
        ("absent.json --listen 127.0.0.1:0", "absent.json"),
        ("--listen 127.0.0.1:0", "give a flag file"),
        ("--format featurehub --url http://127.0.0.1:1 --key env/key", "for one user"),
    ] {
        run(&format!("serve {words}")).assert_refused(message);
    }
}
