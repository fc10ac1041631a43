//! `watch`, and the other commands on a live source.

use std::process::Command;

use conformance::server::{Authority, PATIENCE, Proxy, Reply, Route, SECRET, Server};
use flag_sdk::Format;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout};

use crate::run::{Files, Ran, feed, flagctl, run};

pub(crate) struct Watch {
    process: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Watch {
    fn start(server: &Server, format: Format, more: &str) -> Self {
        let command = flagctl(&format!("watch --json {} {more}", source(server, format)));
        let mut process =
            tokio::process::Command::from(command).kill_on_drop(true).spawn().unwrap();
        Self { lines: BufReader::new(process.stdout.take().unwrap()).lines(), process }
    }

    async fn next(&mut self) -> Value {
        let line = tokio::time::timeout(PATIENCE, self.lines.next_line()).await.unwrap().unwrap();
        line.map_or(Value::Null, |line| serde_json::from_str(&line).unwrap())
    }

    async fn shows<const N: usize>(&mut self, expected: [Value; N]) {
        for expected in expected {
            assert_eq!(self.next().await, expected);
        }
    }
}

pub(crate) fn source(server: &Server, format: Format) -> String {
    format!("--format {format} --url {} --key {}", server.url(), server.key())
}

pub(crate) async fn finish(mut command: Command) -> Ran {
    tokio::task::spawn_blocking(move || feed(&mut command, "")).await.unwrap()
}

fn change(flag: &str, value: u64) -> Value {
    json!({"event": "change", "flag": flag, "value": value})
}

fn status(status: &str) -> Value {
    json!({"event": "status", "status": status})
}

#[tokio::test]
async fn watch_shows_each_vendors_changes_on_each_transport() {
    for &format in Format::ALL {
        let transports = ["auto", "poll", "sse"].into_iter();
        for transport in transports.filter(|it| (format, *it) != (Format::Sentry, "sse")) {
            let server = Server::start(format).await.unwrap();
            let mut watch =
                Watch::start(&server, format, &format!("--transport {transport} --interval 0.02"));
            watch.shows([change("a", 1), status("ready")]).await;
            server.set("b", 2);
            watch.shows([change("b", 2)]).await;
            server.remove("a");
            watch.shows([json!({"event": "delete", "flag": "a"})]).await;
            server.set_down(true);
            watch.shows([status("stale")]).await;
        }
    }
}

#[tokio::test]
async fn watch_ends_with_its_source() {
    for (answer, last, code) in [(236, "stopped", 0), (404, "failed", 2)] {
        let server = Server::start(Format::FeatureHub).await.unwrap();
        server.script(Route::Poll, Reply::usual().with_status(answer));
        let words = format!("watch --transport poll {}", source(&server, Format::FeatureHub));
        let ran = finish(flagctl(&words)).await;
        assert!(ran.status == code && ran.out.ends_with(&format!("status  {last}\n")), "{ran:?}");
        assert!(!ran.err.contains(SECRET));
    }
}

#[tokio::test]
async fn a_process_killed_while_it_writes_the_cache_leaves_a_whole_file() {
    let (server, files) = (Server::start(Format::Feat).await.unwrap(), Files::new());
    let padding: Vec<_> = (0..300).map(|n| format!("{n:z>1000}")).collect();
    server.change(&padding.iter().map(|key| (&**key, Some(0))).collect::<Vec<_>>());
    let cache = format!("--cache {} --transport sse", files.path("flags.cache"));
    let is_writing = || {
        let entries = std::fs::read_dir(files.path("")).unwrap().map(Result::unwrap);
        entries.map(|it| it.path()).find(|path| !path.ends_with("flags.cache"))
    };
    let mut killed_midway = 0;
    for round in 2..200 {
        let mut watch = Watch::start(&server, Format::Feat, &cache);
        while watch.next().await != status("ready") {}
        server.set("a", round);
        // Reading goes on, so that a write that is too quick to be seen ends the wait as well.
        let begun = async {
            while is_writing().is_none() {
                tokio::task::yield_now().await
            }
        };
        tokio::select! { () = begun => {}, _ = watch.next() => {} }
        watch.process.kill().await.unwrap();
        killed_midway +=
            is_writing().map(|left| std::fs::remove_file(left).unwrap()).iter().count();

        server.set_down(true);
        let ran =
            finish(flagctl(&format!("eval a --json {} {cache}", source(&server, Format::Feat))))
                .await;
        assert!(
            [round - 1, round].contains(&ran.json()["a"]["value"].as_u64().unwrap()),
            "{ran:?}"
        );
        assert!(ran.err.contains("out of date"), "{ran:?}");
        server.set_down(false);
        if killed_midway == 3 {
            return;
        }
    }
    panic!("only {killed_midway} kills came in the middle of a write");
}

#[tokio::test]
async fn the_other_commands_take_a_live_source_and_a_key_from_the_environment() {
    for &format in Format::ALL {
        let server = Server::start(format).await.unwrap();
        for (command, pointer, expected) in [
            ("eval a", "/a/value", json!(1)),
            ("explain a", "/value", json!(1)),
            ("list", "/0/key", json!("a")),
            ("check", "/flags", json!(1)),
        ] {
            let mut command =
                flagctl(&format!("{command} --json --format {format} --url {}", server.url()));
            command.env("FLAGCTL_KEY", server.key());
            assert_eq!(finish(command).await.json().pointer(pointer), Some(&expected));
        }
    }
}

#[tokio::test]
async fn https_proxy_and_no_proxy_are_honoured() {
    let (authority, proxy) = (Authority::generate().unwrap(), Proxy::start().await.unwrap());
    let (server, files) =
        (Server::start_tls(Format::Feat, &authority).await.unwrap(), Files::new());
    let (words, pem) =
        (format!("list {}", source(&server, Format::Feat)), files.write("ca.pem", &authority.pem));

    let mut proxied = flagctl(&format!("{words} --ca-file {pem}"));
    proxied.env("HTTPS_PROXY", proxy.url());
    assert_eq!((finish(proxied).await.status, proxy.requests().len()), (0, 1));
    let mut direct = flagctl(&words);
    direct.envs([("HTTPS_PROXY", proxy.url()), ("NO_PROXY", "localhost"), ("SSL_CERT_FILE", &pem)]);
    assert_eq!((finish(direct).await.status, proxy.requests().len()), (0, 1));
    finish(flagctl(&format!("{words} --timeout 1")))
        .await
        .assert_refused("invalid peer certificate");
}

#[test]
fn an_incomplete_source_is_refused() {
    let url = "--url http://127.0.0.1:1";
    run(&format!("watch {url}")).assert_refused("needs --format");
    run(&format!("watch --format feat {url}")).assert_refused("FLAGCTL_KEY");
    run(&format!("watch --format feat {url} --key k --interval 0")).assert_refused("above 0");
    run("watch --format sentry --url http://k@127.0.0.1:1/2 --transport sse")
        .assert_refused("no stream");
    run(&format!("list samples/feat.json {url}")).assert_refused("not both");
    run(&format!("eval --format featurehub {url} --key k --contexts -"))
        .assert_refused("for one user");
    run("list").assert_refused("give a flag file");
}

#[tokio::test]
async fn plain_http_follows_the_proxy_variables_in_either_case() {
    let (server, proxy) =
        (Server::start(Format::Sentry).await.unwrap(), Proxy::start().await.unwrap());
    for (variable, exempt, requests) in [
        ("http_proxy", "", 1),
        ("HTTP_PROXY", "other.invalid", 2),
        ("all_proxy", "", 3),
        ("ALL_PROXY", "", 4),
        ("ALL_PROXY", "*", 4),
        ("http_proxy", "127.0.0.0/8", 4),
        ("HTTPS_PROXY", "", 4),
    ] {
        let mut command = flagctl(&format!("list {}", source(&server, Format::Sentry)));
        command.envs([(variable, proxy.url()), ("no_proxy", exempt)]);
        assert_eq!(
            (finish(command).await.status, proxy.requests().len()),
            (0, requests),
            "{variable}"
        );
    }
}

#[tokio::test]
async fn a_self_signed_certificate_is_trusted_and_no_other() {
    let ([ours, other], files) =
        ([(); 2].map(|()| Authority::self_signed().unwrap()), Files::new());
    let server = Server::start_tls(Format::Feat, &ours).await.unwrap();
    for (trusted, status) in [(&ours, 0), (&other, 2)] {
        let pem = files.write("server.pem", &trusted.pem);
        let words = format!("list {} --ca-file {pem} --timeout 1", source(&server, Format::Feat));
        assert_eq!(finish(flagctl(&words)).await.status, status);
    }
}

#[tokio::test]
async fn a_client_certificate_and_headers_get_past_a_gateway_and_a_fallback_does_without() {
    let (authority, files) = (Authority::mutual().unwrap(), Files::new());
    let server = Server::start_tls(Format::Feat, &authority).await.unwrap();
    let [pem, chain, key] =
        [("ca", &authority.pem), ("chain", &authority.issued.0), ("key", &authority.issued.1)]
            .map(|(name, text)| files.write(name, text));
    let words = format!(
        "list {} --ca-file {pem} --fallback samples/feat.json",
        source(&server, Format::Feat)
    );
    let ran = finish(flagctl(&words)).await;
    assert!(ran.out.contains("max-items") && ran.err.contains("out of date"), "{ran:?}");

    let mut command = flagctl(&format!("{words} --client-cert {chain} --client-key {key}"));
    command.args(["--header", "X-Team: a: b"]);
    assert!(!finish(command).await.out.contains("max-items"));
    assert_eq!(server.requests(Route::Poll)[0].header("x-team"), Some("a: b"));
}

#[tokio::test]
async fn watch_shows_a_documents_diagnostics() {
    let server = Server::start(Format::FeatureHub).await.unwrap();
    let body =
        r#"[{"id": "env", "features": [{"key": "odd", "type": "NUMBER", "strategies": 7}]}]"#;
    server.script(Route::Poll, Reply::usual().body(body).with_status(236));
    let words = format!("watch --transport poll {}", source(&server, Format::FeatureHub));
    let ran = finish(flagctl(&words)).await;
    assert_eq!(ran.err.matches("warning: flag \"odd\"").count(), 1, "{ran:?}");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn watch_publishes_to_redis_and_eval_reads_from_it() {
    let (redis, server) = (
        conformance::redis::RedisServer::start().unwrap(),
        Server::start(Format::Feat).await.unwrap(),
    );
    let place = format!("{} --redis-name shop", redis.url());
    let mut watch = Watch::start(&server, Format::Feat, &format!("--to-redis {place}"));
    watch.shows([change("a", 1), status("ready")]).await;
    let ran = finish(flagctl(&format!("eval a --json --from-redis {place}"))).await;
    assert_eq!(ran.json()["a"]["value"], 1);
}

#[tokio::test]
async fn the_wait_for_an_older_version_can_be_shortened_but_not_for_a_file() {
    let server = Server::start(Format::Feat).await.unwrap();
    let old = server.flags();
    server.set("a", 2);
    let more = "--transport poll --interval 0.05 --adopt-older-after 0.2";
    let mut watch = Watch::start(&server, Format::Feat, more);
    while watch.next().await != status("ready") {}
    server.restore(old);
    while watch.next().await != change("a", 1) {}
    for command in ["list", "serve"] {
        run(&format!("{command} samples/feat.json --adopt-older-after 5"))
            .assert_refused("needs a live source or --to-redis");
    }
}
