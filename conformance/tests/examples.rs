//! Every example of the workspace, built and run.

#![cfg(test)]

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Stdio;

use conformance::http::ask;
use conformance::server::{PATIENCE, Reply, Route, Server};
use flag_sdk::Format;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};

/// The executables, by name.
fn build() -> BTreeMap<String, String> {
    let arguments = "build --workspace --all-features --examples --message-format json";
    let built =
        std::process::Command::new(env!("CARGO")).args(arguments.split(' ')).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let messages = serde_json::Deserializer::from_slice(&built.stdout).into_iter::<Value>();
    let examples = messages.map(Result::unwrap).filter(|it| it["target"]["kind"][0] == "example");
    let text = |value: &Value| Some(value.as_str()?.to_owned());
    examples.filter_map(|it| text(&it["target"]["name"]).zip(text(&it["executable"]))).collect()
}

async fn lines(child: &mut Child, count: usize) -> Vec<String> {
    let (mut lines, mut found) = (BufReader::new(child.stdout.take().unwrap()).lines(), Vec::new());
    while found.len() < count {
        let line = tokio::time::timeout(PATIENCE, lines.next_line()).await;
        found.push(line.unwrap().unwrap().expect("the example ended early"));
    }
    found
}

#[tokio::test]
async fn every_example_runs() {
    let (mut examples, folder) = (build(), tempfile::tempdir().unwrap());
    let server = Server::start(Format::GrowthBook).await.unwrap();
    let live = [server.url(), server.key()];
    let sample = |name| {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../samples/{name}.json"));
        [path.to_str().unwrap().to_owned()]
    };
    let mut start = |name: &str, arguments: &[String]| {
        let mut command = Command::new(examples.remove(name).unwrap());
        command.args(arguments).current_dir(&folder).kill_on_drop(true);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()
    };

    let bucket = [format!("{}/../samples", env!("CARGO_MANIFEST_DIR")), "feat.json".to_owned()];
    let sticky =
        ["exposure: \"user-123\" in button", "green (sticky: false)", "green (sticky: true)"];
    for (name, arguments, expected) in [
        ("quickstart", &live[..], &["a = 1 (STATIC)"][..]),
        ("custom_transport", &[], &["banner: true"]),
        ("bucket", &bucket, &["max-items: 100"]),
        ("reqwest", &live, &["a = 1"]),
        ("experiments", &[], &sticky),
        ("blocking", &sample("feat"), &["max-items: 100"]),
        ("openfeature", &sample("featurehub"), &["max-items: 100"]),
    ] {
        let mut child = start(name, arguments);
        // Only one of them reads it, and the others can have ended.
        child
            .stdin
            .take()
            .unwrap()
            .write_all(b"{\"banner\": {\"defaultValue\": true}}\n")
            .await
            .ok();
        assert_eq!(lines(&mut child, expected.len()).await, expected);
        assert!(child.wait().await.unwrap().success(), "{name}");
    }
    assert_eq!(lines(&mut start("poll", &live), 2).await, ["a = 1", "ready, last error: None"]);

    assert_eq!(lines(&mut start("stream", &live), 1).await, ["a = 1"]);

    let ingestor = Server::start(Format::GrowthBook).await.unwrap();
    ingestor.script(Route::Poll, Reply::status(200));
    assert!(start("purchase", &[ingestor.url(), ingestor.key()]).wait().await.unwrap().success());
    let sent: Value = serde_json::from_str(&ingestor.requests(Route::Poll)[0].body).unwrap();
    let [exposure, purchase] = [0, 1].map(|index| &sent["events"][index]);
    assert_eq!(
        [&exposure["event_name"], &purchase["event_name"]],
        ["Experiment Viewed", "Purchase"]
    );
    assert_eq!([&exposure["attributes"]["id"], &purchase["attributes"]["id"]], ["user-123"; 2]);

    let mut web = start("axum", &sample("growthbook"));
    let address = lines(&mut web, 1).await.remove(0);
    for (user, page) in [("user-1", "new"), ("user-9", "old")] {
        let answer = get(&address, "/checkout", user).await;
        assert!(
            answer.ends_with(&format!("the {page} checkout, for up to 20 items\n")),
            "{answer}"
        );
    }
    assert_eq!(Vec::from_iter(examples.keys()), ["service"], "only it has a test of its own");
}

async fn get(address: &str, path: &str, user: &str) -> String {
    let (request, user) = (format!("GET {path}"), format!("x-user: {user}"));
    ask(address.parse().unwrap(), &request, &[&user], "").await.unwrap().body
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_service_gets_its_flags_from_another() {
    let (service, redis) = (&build()["service"], conformance::redis::RedisServer::start().unwrap());
    let start = |file: &[&str]| {
        Command::new(service)
            .arg(redis.url())
            .args(file)
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap()
    };
    let (_writer, mut reader) = (start(&["../samples/growthbook.json"]), start(&[]));
    let address = lines(&mut reader, 1).await.remove(0);
    for (path, text) in [
        ("/checkout", "the new checkout"),
        ("/health", r#""state":"ready""#),
        ("/metrics", r#"flag_sdk_evaluations_total{flag="checkout-v2""#),
    ] {
        let answer = get(&address, path, "user-1").await;
        assert!(answer.contains(text), "{answer}");
    }
}
