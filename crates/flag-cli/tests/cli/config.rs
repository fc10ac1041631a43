//! `flagctl serve --config`.

use std::fs;
use std::net::SocketAddr;

use conformance::http::{Connection, Response, ask};
use conformance::server::{Flags, Reply, Route, Server as Origin};
use flag_sdk::Format;
use serde_json::{Value, json};

use crate::run::{Files, root, run};
use crate::served::Served;

/// A configuration file, with a copy of a sample beside it as `flags.json`.
struct Config(Files);

impl Config {
    fn new(text: &str) -> Self {
        let config = Self(Files::new());
        config.0.write("flags.json", fs::read(root().join("samples/growthbook.json")).unwrap());
        config.write(text);
        config
    }

    fn beside(&self, name: &str) -> String {
        self.0.path(name)
    }

    fn write(&self, text: &str) {
        self.0.write("server.toml", text);
    }

    fn option(&self) -> String {
        format!("--config {}", self.beside("server.toml"))
    }
}

async fn flag(at: SocketAddr, key: &str, token: &str, context: Value) -> Response {
    let (request, body) =
        (format!("POST /ofrep/v1/evaluate/flags/{key}"), json!({"context": context}));
    ask(at, &request, &[&format!("x-api-key: {token}")], &body.to_string()).await.unwrap()
}

/// Waits until the token's flag `a` has `value`.
async fn follows(at: SocketAddr, token: &str, value: u64) {
    let mut stream = open_stream(at, token).await;
    while flag(at, "a", token, json!({})).await.json()["value"] != value {
        stream.until("refetchEvaluation").await.unwrap();
    }
}

async fn open_stream(at: SocketAddr, token: &str) -> Connection {
    let header = format!("x-api-key: {token}");
    let mut stream = Connection::begin(at, "GET /ofrep/v1/events", &[&header]).await.unwrap();
    stream.until(":\n\n").await.unwrap();
    stream
}

fn live(name: &str, origin: &Origin, more: &str) -> String {
    let (url, key) = (origin.url(), origin.key());
    format!("[environments.{name}]\nformat = 'growthbook'\nurl = '{url}'\nkey = '{key}'\n{more}\n")
}

#[tokio::test]
async fn the_manuals_file_serves_each_token_its_environment() {
    let manual = fs::read_to_string(root().join("docs/server-relay.md")).unwrap();
    let example = manual.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    let origin = Origin::start(Format::GrowthBook).await.unwrap();
    origin.set("web-a", 2);
    let own_url = format!("url = '{}'\ninterval = 0.1\nformat = ", origin.url());
    let config = Config::new(&example.replace("format = ", &own_url));
    fs::rename(config.beside("flags.json"), config.beside("staging.json")).unwrap();
    // FLAGCTL_TOKEN is for the command line alone.
    let variables = format!(
        "export PRODUCTION_KEY={} SERVICES_TOKEN=services FLAGCTL_TOKEN=other;",
        origin.key()
    );
    let words = format!("{} --admin-listen 127.0.0.1:0", config.option());
    let mut served = Served::start(&variables, &words).await;

    follows(served.at, "services", 1).await;
    for (key, token, status) in [
        ("web-a", "public-token", 200),
        ("a", "public-token", 404),
        ("max-items", "services", 404),
        ("max-items", "staging-token", 200),
        ("max-items", "other", 401),
    ] {
        assert_eq!(flag(served.at, key, token, json!({})).await.status, status, "{key} {token}");
    }
    let rules = ask(served.at, &format!("GET /api/features/{}", origin.key()), &[], "").await;
    assert_eq!(rules.unwrap().json()["features"]["a"], json!({"defaultValue": 1}));
    let metrics = ask(served.admin(), "GET /metrics", &[], "").await.unwrap().body;
    assert!(metrics.contains(r#"flag_sdk_ready{environment="staging",source="staging"} 1"#));

    origin.set_down(true);
    served.logs(r#"(source: "production")"#).await;
    served.stop().await;
    assert!(fs::exists(config.beside("production.cache")).unwrap());
    assert_eq!(served.times_logged("s3cr3t"), 0);
}

#[tokio::test]
async fn attributes_win_and_exposures_hold_only_identifiers_unless_more_are_named() {
    let environment = |name: &str, more: &str| {
        format!(
            "[environments.{name}]\nfile = 'flags.json'\ntoken = '{name}'\nexposures = '{name}.jsonl'\n\
             attributes = {{ plan = 'pro', since = 2027-01-02, org.seats = [0x10, 1.5] }}\n{more}\n"
        )
    };
    let named = environment("named", "exposure_attributes = ['since', 'org']");
    let config = Config::new(&(environment("plain", "") + &named));
    let mut served = Served::start("", &config.option()).await;
    assert_eq!(served.times_logged("the page and the metrics are off"), 1);
    let user = json!({"id": "u", "plan": "free", "email": "u@shop.example"});
    for token in ["plain", "named"] {
        assert_eq!(flag(served.at, "max-items", token, user.clone()).await.json()["value"], 100);
        flag(served.at, "button-colour", token, user.clone()).await;
        for (route, status) in [("GET /metrics", 401), ("GET /page/catalog", 404)] {
            let answer = ask(served.at, route, &[&format!("x-api-key: {token}")], "").await;
            assert_eq!(answer.unwrap().status, status);
        }
    }
    served.stop().await;
    let context = |name| {
        let line = fs::read_to_string(config.beside(name)).unwrap();
        line.parse::<Value>().unwrap()["context"].take()
    };
    assert_eq!(context("plain.jsonl"), json!({"id": "u"}));
    let expected = json!({"id": "u", "since": "2027-01-02", "org": {"seats": [16, 1.5]}});
    assert_eq!(context("named.jsonl"), expected);
}

#[tokio::test]
async fn a_reload_changes_only_what_the_file_changes() {
    let [kept, moved, other] = [(); 3].map(|()| Origin::start(Format::GrowthBook));
    let (kept, moved, other) = (kept.await.unwrap(), moved.await.unwrap(), other.await.unwrap());
    other.set("a", 5);
    let first =
        live("kept", &kept, "token = ['stays', 'goes']") + &live("moved", &moved, "token = 'm'");
    let config = Config::new(&format!("page_token = 'old'\n{first}"));
    let mut served = Served::start("", &config.option()).await;
    follows(served.at, "stays", 1).await;
    follows(served.at, "m", 1).await;
    kept.request(Route::Stream, 0).await.unwrap();
    let (mut staying, going) =
        (open_stream(served.at, "stays").await, open_stream(served.at, "goes").await);
    let mut moving = open_stream(served.at, "m").await;

    let added = "[environments.added]\nfile = 'flags.json'\ntoken = 'new'\n";
    let second =
        live("kept", &kept, "token = 'stays'") + &live("moved", &other, "token = 'm'") + added;
    config.write(&format!("page_token = 'new-page'\nmax_streams = 9\n{second}"));
    served.reload().await;
    assert_eq!(served.times_logged("change only with a restart"), 1);
    assert!(!going.rest().await.unwrap().contains("refetchEvaluation"));
    assert_eq!(flag(served.at, "a", "m", json!({})).await.json()["value"], 5);
    assert_eq!(served.statuses(["new", "goes", "other"]).await, [200, 401, 401]);
    for (token, status) in [("x-api-key: old", 401), ("x-api-key: new-page", 200)] {
        assert_eq!(ask(served.at, "GET /metrics", &[token], "").await.unwrap().status, status);
    }
    moving.until("refetchEvaluation").await.unwrap();
    moved.deserted().await.unwrap();
    kept.set("a", 2);
    staying.until("refetchEvaluation").await.unwrap();
    assert_eq!(kept.requests(Route::Stream).len(), 1);
}

#[tokio::test]
async fn a_reload_that_fails_changes_nothing() {
    let good = "[environments.a]\nfile = 'flags.json'\ntoken = 'old'\n";
    let config = Config::new(good);
    let mut served = Served::start("", &config.option()).await;
    let (changed, refusing) =
        (good.replace("old", "new"), Origin::start(Format::GrowthBook).await.unwrap());
    refusing.always(Route::Poll, Reply::status(401));
    for (text, cause) in [
        (String::new(), "line 1: there is no environment"),
        (format!("{changed}oops"), "line 4: "),
        (format!("{changed}[environments.b]\ntoken = 'b'\nfile = 'absent.json'"), "line 6: "),
        (good.replace("token = 'old'", ""), "would admit anybody"),
        (live("a", &refusing, "token = 'new'"), "would lose the flags"),
    ] {
        config.write(&text);
        served.signal("HUP").await;
        let warning = served.logs("the settings stay as they were").await;
        assert!(warning.contains(cause), "{warning}");
        assert_eq!(served.statuses(["old", "new", "b"]).await, [200, 401, 401]);
    }
    config.write(&good.replace("token = 'old'", "tokens = []"));
    served.logs("without the new settings").await;
    served.reload().await;
    assert_eq!(served.statuses(["old", "new", ""]).await, [401; 3]);
}

#[tokio::test]
async fn a_reload_that_is_refused_stores_nothing() {
    let [first, other, refusing] = [(); 3].map(|()| Origin::start(Format::GrowthBook));
    let (first, other, refusing) =
        (first.await.unwrap(), other.await.unwrap(), refusing.await.unwrap());
    other.set("only-in-the-other", 5);
    refusing.always(Route::Poll, Reply::status(500));
    let both = |a, b| live("a", a, "token = 'a'\ncache = 'c'") + &live("b", b, "token = 'b'");
    let config = Config::new(&both(&first, &first));
    let mut served = Served::start("", &config.option()).await;
    follows(served.at, "a", 1).await;
    follows(served.at, "b", 1).await;

    config.write(&both(&other, &refusing));
    served.signal("HUP").await;
    other.request(Route::Stream, 0).await.unwrap();
    refusing.always(Route::Poll, Reply::status(401));
    served.logs("the settings stay as they were").await;
    assert!(!fs::read_to_string(config.beside("c")).unwrap().contains("only-in-the-other"));
    served.logs("without the new settings").await;
}

#[tokio::test]
async fn a_reload_starts_no_client_before_it_has_read_every_file() {
    let good = "[environments.a]\nfile = 'flags.json'\ntoken = 'a'\n";
    let config = Config::new(good);
    config.0.write("broken.json", "{");
    let mut served = Served::start("", &config.option()).await;
    let origin = Origin::start(Format::GrowthBook).await.unwrap();
    let added = live("b", &origin, "token = 'b'\nexposures = 'e'");
    for broken in [
        "[environments.c]\nfile = 'broken.json'\ntoken = 'c'".to_owned(),
        live("c", &origin, "token = 'c'\nfallback = 'broken.json'"),
    ] {
        config.write(&format!("{good}{added}{broken}"));
        served.signal("HUP").await;
        served.logs("without the new settings").await;
        assert!(!fs::exists(config.beside("e")).unwrap(), "{broken}");
    }
}

#[tokio::test]
async fn a_new_client_of_the_same_source_does_not_go_back_to_an_older_version() {
    let origin = Origin::start(Format::GrowthBook).await.unwrap();
    let older = Flags { revision: 0, values: [("a".to_owned(), (1, 0))].into() };
    origin.set("a", 0);
    let config = Config::new(&live("a", &origin, "token = 'a'"));
    let mut served = Served::start("", &config.option()).await;
    follows(served.at, "a", 0).await;

    origin.always(
        Route::Poll,
        Reply::status(200).body(older.document(Format::GrowthBook).to_string()),
    );
    config.write(&live("a", &origin, "token = 'a'\nsticky = 'memory'\ninterval = 30"));
    served.reload().await;
    assert_eq!(flag(served.at, "a", "a", json!({})).await.json()["value"], 0);
}

#[tokio::test]
async fn a_new_client_of_the_same_source_does_not_follow_a_relay_that_lags() {
    let origin = Origin::start(Format::GrowthBook).await.unwrap();
    let relay = |value: u64, note: &str| {
        let body = json!({"features": {"a": {"defaultValue": value}}}).to_string();
        origin.always(Route::Poll, Reply::status(200).body(body).header("flag-relay", note));
    };
    relay(0, "changed=200");
    let config = Config::new(&live("a", &origin, "token = 'a'"));
    let mut served = Served::start("", &config.option()).await;
    follows(served.at, "a", 0).await;

    relay(1, "changed=100");
    config.write(&live("a", &origin, "token = 'a'\nsticky = 'memory'"));
    served.reload().await;
    assert_eq!(flag(served.at, "a", "a", json!({})).await.json()["value"], 0);
}

#[tokio::test]
async fn a_new_header_is_tried_and_a_fallbacks_flags_are_not_lost() {
    let origin = Origin::start(Format::GrowthBook).await.unwrap();
    for (first, second, key) in
        [("", "header = 'x-env: b'", "a"), ("fallback = 'flags.json'", "", "max-items")]
    {
        let config = Config::new(&live("a", &origin, &format!("token = 'a'\n{first}")));
        let mut served = Served::start("", &config.option()).await;
        if first.is_empty() {
            follows(served.at, "a", 1).await;
        }
        origin.always(Route::Poll, Reply::status(401));
        config.write(&live("a", &origin, &format!("token = 'a'\n{second}")));
        served.reload().await;
        assert_eq!(served.times_logged("would lose the flags"), 1, "{first} {second}");
        assert_eq!(flag(served.at, key, "a", json!({})).await.status, 200);
    }
}

#[tokio::test]
async fn a_reload_during_an_outage_keeps_the_flags() {
    let origin = Origin::start(Format::GrowthBook).await.unwrap();
    let environment =
        |name, more: &str| live(name, &origin, &format!("fallback = 'fallback.json'\n{more}"));
    let config = Config::new(&environment("a", "token = 'leaked'"));
    config.0.write("fallback.json", r#"{"features": {"a": {"defaultValue": 7}}}"#);
    config.0.write("overrides.json", "{}");
    let mut served = Served::start("", &config.option()).await;
    follows(served.at, "leaked", 1).await;
    origin.set_down(true);

    let more = "token = 'new'\nexposures = 'e'\noverrides = 'overrides.json'";
    for name in ["a", "renamed"] {
        config.write(&environment(name, more));
        served.reload().await;
        assert_eq!(flag(served.at, "a", "new", json!({})).await.json()["value"], 1, "{name}");
        assert_eq!(flag(served.at, "a", "leaked", json!({})).await.status, 401);
    }
    origin.set_down(false);
    origin.set("a", 2);
    follows(served.at, "new", 2).await;
}

#[tokio::test]
async fn a_token_that_has_no_effect_or_is_gone_is_warned_of() {
    let environment = "[environments.a]\nfile = 'flags.json'\n";
    let config = Config::new(&format!("page_token = 'page'\n{environment}"));
    let mut served = Served::start("export FLAGCTL_TOKEN=t;", &config.option()).await;
    assert_eq!(served.times_logged("FLAGCTL_TOKEN is not read"), 1);
    config.write(environment);
    served.reload().await;
    assert_eq!(served.times_logged("page_token is gone"), 1);
}

#[tokio::test]
async fn a_variable_that_is_not_needed_is_no_error() {
    let config = Config::new("page_token_env = 'ABSENT'\n[environments.a]\nfile = 'flags.json'\n");
    let served = Served::start("", &format!("{} --page-token page", config.option())).await;
    let metrics = ask(served.at, "GET /metrics", &["x-api-key: page"], "").await;
    assert_eq!(metrics.unwrap().status, 200);

    let served = Served::start("export FLAGCTL_RELAY_KEY=k;", &config.beside("flags.json")).await;
    assert_eq!(ask(served.at, "GET /api/features/k", &[], "").await.unwrap().status, 404);
}

#[test]
fn a_mistake_is_refused_with_its_line_and_without_its_secret() {
    let a = "[environments.a]\nfile = 'flags.json'\n";
    let b = "[environments.b]\nfile = 'flags.json'\n";
    let vendor = "format = 'growthbook'\nurl = 'http://127.0.0.1:1'\nkey = 's3cr3t'\n";
    for (text, line, cause) in [
        (format!("{a}token = s3cr3t"), 3, ""),
        (format!("{a}intervall = 5"), 3, "did you mean interval?"),
        (format!("{a}listen_env = 'A'"), 3, "is not known"),
        (format!("{a}listen = '127.0.0.1:0'"), 3, "before the first table"),
        (format!("relay = true\n{a}"), 1, "belongs in a table"),
        (format!("\nlisten = 'nowhere'\n{a}"), 2, "expected an address"),
        (format!("\nlisten = '0.0.0.0:0'\n{a}"), 2, "other machines can reach"),
        (format!("\nconfig = 'other.toml'\n{a}"), 2, "is not known"),
        (format!("{a}relay = 'yes'"), 3, "true or false"),
        (format!("{a}\nformat = 'unleash'"), 4, "growthbook"),
        (format!("[environments.a]\n{vendor}interval = -1"), 5, "above 0"),
        (format!("[environments.a]\n{vendor}key_env = 'PATH'"), 5, "not both"),
        (format!("{a}token_env = 'ABSENT_TOKEN'"), 3, "ABSENT_TOKEN"),
        (format!("{a}token_env = 's3cr3t'"), 3, "is not set"),
        (format!("{a}tokens = ['s3cr3t']"), 3, "expected a list such as"),
        (
            format!("{a}tokens = [\n{{ token = 's3cr3t', flag = ['a'] }}]"),
            4,
            "\"flag\" is not known",
        ),
        (format!("{a}tokens = [{{ flags = ['a'] }}]"), 3, "either token or token_env"),
        (format!("{a}tokens = [{{ token = 's3cr3t x' }}]"), 3, "no spaces"),
        (
            format!("{a}token = 's3cr3t'\n{b}tokens = [\n{{ token = 's3cr3t' }}]"),
            7,
            "also a token of the environment \"a\"",
        ),
        (
            format!("{a}token = 's3cr3t'\ntokens = [{{ token = 's3cr3t', flags = [] }}]"),
            1,
            "with no limit",
        ),
        (format!("page_token = 's3cr3t'\n{a}token = 's3cr3t'"), 4, "the page's token"),
        (
            format!(
                "[environments.a]\n{vendor}relay = true\n[environments.b]\n{vendor}relay = true"
            ),
            9,
            "also a relay's key",
        ),
        (format!("{a}token = 'a'\n{b}"), 4, "nothing chooses it"),
        (format!("{a}relay = true"), 3, "relay needs relay_key"),
        (format!("{a}attributes = {{ a = nan }}"), 3, "out of range"),
        (
            format!(
                "[environments.a]\n{vendor}token = 'a'\ncache = 'c'\n[environments.b]\n{vendor}token = 'b'\ncache = 'sub/../c'"
            ),
            12,
            "the same cache",
        ),
        ("[environments.a]\nformat = 'feat'".to_owned(), 1, "needs key or key_env"),
    ] {
        let config = Config::new(&text);
        let ran = run(&format!("serve {}", config.option()));
        ran.assert_refused(&format!("server.toml: line {line}: "));
        assert!(ran.err.contains(cause) && !ran.err.contains("s3cr3t"), "{text}\n{ran:?}");
    }
    run(&format!("serve {} --relay", Config::new(a).option()))
        .assert_refused("--relay cannot be used with --config");
}
