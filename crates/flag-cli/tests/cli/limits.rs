//! Input past a limit, under a cap on memory.

use std::io::Write;
use std::process::{Command, Stdio};

use conformance::server::{Reply, Route, Server};
use flag_sdk::Format;
use flate2::write::GzEncoder;
use serde_json::json;

use crate::live::{finish, source};
use crate::run::{Files, feed, root};

fn capped(mebibytes: u32, words: &str) -> Command {
    let mut command = Command::new("sh");
    let script = format!("ulimit -d {} && exec \"$@\"", mebibytes * 1024);
    command
        .args(["-c", &script, "sh", env!("CARGO_BIN_EXE_flagctl")])
        .args(words.split_whitespace());
    command.current_dir(root()).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[test]
fn an_endless_file_or_line_is_refused() {
    feed(&mut capped(256, "list /dev/zero"), "").assert_refused("limit of 67108864 bytes");
    let line = vec![b'x'; 70 << 20];
    feed(&mut capped(256, "eval samples/feat.json --contexts -"), line)
        .assert_refused("limit of 67108864");
}

#[test]
fn deep_nesting_and_large_patterns_are_named() {
    let nested = format!("{}1{}", "{\"$not\":".repeat(100_000), "}".repeat(100_000));
    let pattern = |text: String| json!({"a": {"$regex": text}}).to_string();
    for condition in [nested, pattern("a".repeat(600_000)), pattern("((a{999}){999}){999}".into())]
    {
        let document =
            format!(r#"{{"f": {{"rules": [{{"condition": {condition}, "force": 1}}]}}}}"#);
        let ran = feed(&mut capped(64, "check -"), document);
        assert!(ran.status == 1 && ran.out.contains("limit"), "{:.300}", format!("{ran:?}"));
    }
}

#[test]
fn a_pattern_that_backtracks_badly_ends() {
    let rule = |pattern| json!({"condition": {"a": {"$regex": pattern}}, "force": 1});
    let flag =
        json!({"f": {"defaultValue": 0, "rules": [rule("^(a+)+$"), rule(r"^(a|a?)+(?=c)\1$")]}});
    let words = format!("eval - --json --attr a={}b", "a".repeat(5000));
    assert_eq!(feed(&mut capped(64, &words), flag.to_string()).json()["f"]["value"], 0);
}

#[tokio::test]
async fn a_gzip_bomb_and_an_endless_event_are_cut_off() {
    let mut member = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    member.write_all(&[b' '; 1 << 20]).unwrap();
    let bomb = Reply::usual()
        .body("")
        .endless(member.finish().unwrap())
        .header("content-encoding", "gzip");
    let line = Reply::usual().body("data: ").endless([b'x'; 1 << 16]);
    for (route, transport, reply) in [(Route::Poll, "poll", bomb), (Route::Stream, "sse", line)] {
        let server = Server::start(Format::Feat).await.unwrap();
        server.script(route, reply);
        let words =
            format!("list --timeout 100 --transport {transport} {}", source(&server, Format::Feat));
        let ran = finish(capped(384, &words)).await;
        assert!(ran.status == 0 && ran.err.contains("limit of 67108864 bytes"), "{ran:?}");
    }
}

#[test]
#[ignore = "takes half a minute in a debug build"]
fn a_million_users_are_compared_in_constant_memory() {
    let files = Files::new();
    let users: String =
        (0..1_000_000).map(|n| format!("{{\"targetingKey\":\"user-{n}\"}}\n")).collect();
    let words = format!(
        "diff samples/feat.json samples/sentry.json --json --contexts {}",
        files.write("u", users)
    );
    assert_eq!(feed(&mut capped(16, &words), "").json()["contexts"], 1_000_000);
}
