//! The server's file of exposures.

use conformance::http::evaluate;
use rustix::process::{Pid, Resource, Rlimit, prlimit};
use serde_json::{Value, json};

use crate::run::{Files, root, run};
use crate::served::Served;

async fn serve(before: &str, flags: &str, file: &str, more: &str) -> Served {
    Served::start(before, &format!("{flags} --exposures {file} {more}")).await
}

async fn expose(server: &Served, users: std::ops::Range<usize>) {
    for user in users {
        evaluate(server.at, Some("button-colour"), json!({"id": user.to_string()})).await.unwrap();
    }
}

/// A write then stops at that size, as it does on a disk that is full.
fn limit_files(server: &Served, bytes: Option<u64>) {
    let process = Pid::from_raw(server.process.id().unwrap().try_into().unwrap());
    prlimit(process, Resource::Fsize, Rlimit { current: bytes, maximum: None }).unwrap();
}

fn records(file: &str) -> Vec<Value> {
    std::fs::read_to_string(file).unwrap().lines().map(|line| line.parse().unwrap()).collect()
}

fn users(file: &str) -> Vec<usize> {
    records(file).iter().map(|it| it["hashValue"].as_str().unwrap().parse().unwrap()).collect()
}

#[tokio::test]
async fn a_write_that_stops_halfway_tears_and_repeats_nothing() {
    for (before, is_rotated) in [("trap '' XFSZ;", false), ("", true)] {
        let files = Files::new();
        let (file, rotated) = (files.path("exposures"), files.write("rotated", ""));
        let mut server = serve(before, "samples/growthbook.json", &file, "").await;
        limit_files(&server, Some(10_000));
        expose(&server, 1..101).await;
        server.logs("cannot deliver").await;
        if is_rotated {
            std::fs::rename(&file, &rotated).unwrap();
        }
        limit_files(&server, None);
        server.logs("works again").await;
        server.stop().await;
        assert_eq!([users(&rotated), users(&file)].concat(), Vec::from_iter(1..101));
    }
}

#[tokio::test]
async fn a_line_that_an_earlier_process_tore_spoils_no_other() {
    let files = Files::new();
    let file = files.write("exposures", r#"{"time":17"#);
    let mut server = serve("", "samples/growthbook.json", &file, "").await;
    expose(&server, 1..2).await;
    server.stop().await;
    let text = std::fs::read_to_string(file).unwrap();
    let line = text.strip_prefix("{\"time\":17\n").unwrap();
    assert_eq!(line.parse::<Value>().unwrap()["hashValue"], "1");
}

#[tokio::test]
async fn only_the_identifiers_and_the_named_attributes_are_written() {
    let files = Files::new();
    let rule = json!({"variations": [0, 1], "hashAttribute": "device"});
    let flags = files.write("flags.json", json!({"f": {"rules": [rule]}}).to_string());
    let user = json!({
        "targetingKey": "k", "id": 7, "device": "d", "email": "a@shop.example", "plan": "pro",
        "org": {"seats": 5, "owner": "b@shop.example", "tier": "gold"}, "app.version": "2",
    });
    for (index, (more, expected)) in [
        ("", user.clone()),
        ("--exposure-attributes=", json!({"targetingKey": "k", "id": 7, "device": "d"})),
        (
            "--exposure-attributes 'plan, org.seats,absent,org.absent' --exposure-attributes org.tier,app.version",
            json!({"targetingKey": "k", "id": 7, "device": "d", "plan": "pro", "org": {"seats": 5, "tier": "gold"}, "app.version": "2"}),
        ),
    ]
    .into_iter()
    .enumerate()
    {
        let file = files.path(&index.to_string());
        let mut server = serve("", &flags, &file, more).await;
        evaluate(server.at, Some("f"), user.clone()).await.unwrap();
        server.stop().await;
        assert_eq!(records(&file)[0]["context"], expected);
    }
    run("serve absent.json --exposure-attributes plan").assert_refused("--exposures");
}

#[tokio::test]
async fn a_line_is_as_the_manual_shows_it() {
    let manual = std::fs::read_to_string(root().join("docs/server-experiments.md")).unwrap();
    let block = manual.split_once("```json\n").unwrap().1.split_once("```").unwrap().0;
    let (shown, files) = (block.parse::<Value>().unwrap(), Files::new());
    let file = files.path("exposures");
    let mut server = serve("", "samples/growthbook.json", &file, "").await;
    evaluate(server.at, Some("button-colour"), shown["context"].clone()).await.unwrap();
    server.stop().await;
    let mut written = records(&file).remove(0);
    assert!(written["time"].is_u64());
    written["time"] = shown["time"].clone();
    assert_eq!(written, shown);
}
