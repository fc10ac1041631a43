//! `serve` under a supervisor: signals, files that change, limits and the log.

use std::os::unix::fs::PermissionsExt;

use conformance::http::{Connection, ask, evaluate};
use conformance::server::PATIENCE;
use serde_json::json;

use crate::run::Files;
use crate::served::Served;

#[tokio::test]
async fn a_hangup_rotates_tokens_and_the_exposures_file_and_loses_nothing() {
    let files = Files::new();
    let (tokens, exposures) =
        (files.write("tokens", "\u{feff}old\r\n\r\n"), files.path("exposures"));
    let words = format!(
        "samples/growthbook.json --token a --token fixed --token-file {tokens} --exposures {exposures}"
    );
    let mut server = Served::start("", &words).await;
    assert_eq!(server.statuses(["fixed", "old", "new"]).await, [200, 200, 401]);

    std::fs::rename(&exposures, files.path("rotated")).unwrap();
    for content in ["new\n", "two words"] {
        files.write("tokens", content);
        server.signal("HUP").await;
        server.logs("reloaded").await;
        assert_eq!(server.statuses(["fixed", "old", "new"]).await, [200, 401, 200]);
    }
    server.signal("TERM").await;
    assert!(server.process.wait().await.unwrap().success());
    let lines = |name| std::fs::read_to_string(files.path(name)).unwrap().lines().count();
    assert_eq!(lines("exposures") + lines("rotated"), 3);
    assert_eq!(std::fs::metadata(exposures).unwrap().permissions().mode() & 0o777, 0o600);
}

#[tokio::test]
async fn changed_overrides_are_announced_and_broken_ones_change_nothing() {
    let files = Files::new();
    let overrides = files.write("overrides", r#"{"max-items": 1}"#);
    let mut server =
        Served::start("", &format!("samples/growthbook.json --overrides {overrides}")).await;
    let mut stream = Connection::begin(server.at, "GET /ofrep/v1/events", &[]).await.unwrap();
    stream.until(":\n\n").await.unwrap();
    files.write("overrides", r#"{"max-items": 2}"#);
    stream.until("refetchEvaluation").await.unwrap();
    files.write("overrides", r#"{"max-items": "#);
    server.logs("stay as they were").await;
    assert_eq!(evaluate(server.at, None, json!({})).await.unwrap().json()["flags"][3]["value"], 2);
}

#[tokio::test]
async fn few_open_files_leave_room_for_health_checks() {
    for (limit, all_fit) in [("ulimit -Sn 256;", true), ("ulimit -n 256;", false)] {
        let server = Served::start(limit, "samples/growthbook.json").await;
        let (mut held, mut streams) = (Vec::new(), 0);
        for _ in 0..300 {
            let mut stream =
                Connection::begin(server.at, "GET /ofrep/v1/events", &[]).await.unwrap();
            if stream.until("\r\n\r\n").await.unwrap().contains(" 200 ") {
                streams += 1;
                held.push(stream);
            }
        }
        assert_eq!(streams == 300, all_fit);
        assert_eq!(evaluate(server.at, None, json!({})).await.unwrap().status, 200);
        for _ in 0..52 {
            held.push(Connection::open(server.at).await.unwrap());
        }
        assert_eq!(ask(server.at, "GET /health", &[], "").await.unwrap().status, 200);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn redis_urls_come_from_the_environment() {
    let redis = conformance::redis::RedisServer::start().unwrap();
    let variable = |name: &str| format!("export FLAGCTL_{name}={};", redis.url());
    let _writer = Served::start(&variable("TO_REDIS"), "samples/growthbook.json").await;
    let reader =
        Served::start(&(variable("FROM_REDIS") + &variable("STICKY")), "--record-bulk").await;
    let served = async {
        while evaluate(reader.at, None, json!({"id": "u"})).await.unwrap().status != 200 {}
    };
    tokio::time::timeout(PATIENCE, served).await.unwrap();
    redis.until("EXISTS id||u", ":1").unwrap();
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_certificates_for_redis_serve_the_writer_the_reader_and_the_sticky_store() {
    let (files, authority) = (Files::new(), conformance::server::Authority::generate().unwrap());
    let (redis, port) = conformance::redis::RedisServer::mutual(&authority).unwrap();
    let (url, (chain, key)) = (format!("rediss://localhost:{port}"), &authority.issued);
    let tls = format!(
        "--redis-ca-file {} --redis-cert {} --redis-key {}",
        files.write("ca", &authority.pem),
        files.write("chain", chain),
        files.write("key", key)
    );
    let _writer =
        Served::start("", &format!("samples/growthbook.json --to-redis {url} {tls}")).await;
    let reader = Served::start("", &format!("--from-redis {url} --sticky {url} {tls}")).await;
    let ask =
        async || evaluate(reader.at, Some("button-colour"), json!({"id": "u"})).await.unwrap();
    tokio::time::timeout(PATIENCE, async { while ask().await.status != 200 {} }).await.unwrap();
    redis.until("EXISTS id||u", ":1").unwrap();
}
