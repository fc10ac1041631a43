//! Replicas, proxies, public tokens and pooled connections.

use std::io::Read;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use conformance::http::{Connection, ask, evaluate};
use conformance::log::Log;
use flag_sdk::{Client, Error, Fetched, Source, TestFlags, Upstream, async_trait};
use flag_server::Server;
use futures_util::future::join_all;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::Instant;

use crate::events::{announced, connect};
use crate::{BULK, EVENTS, SAMPLE, SINGLE, serving, start};

#[derive(Clone, Default)]
struct Vendor {
    value: Arc<AtomicUsize>,
    fetches: Arc<AtomicUsize>,
}

#[async_trait]
impl Upstream for Vendor {
    async fn fetch(&self, _: Option<&str>) -> Result<Fetched, Error> {
        self.fetches.fetch_add(1, SeqCst);
        Ok(Fetched::document(json!({"a": {"defaultValue": self.value.load(SeqCst)}}).to_string()))
    }
}

async fn replica(vendor: &Vendor) -> (Client, SocketAddr) {
    let source = Source::upstream(vendor.clone()).interval(Duration::from_secs(3600));
    let client = Client::builder().source(source).build().unwrap();
    client.wait_ready(Duration::MAX).await.unwrap();
    (client.clone(), start(Server::new(client)).await)
}

async fn next_etag(stream: &mut Connection) -> String {
    stream.until("\"etag\":\"").await.unwrap();
    stream.until("\"").await.unwrap().trim_end_matches('"').to_owned()
}

async fn refetch(at: SocketAddr, etag: &str) -> serde_json::Value {
    let answer = ask(at, &format!("{BULK}?flagConfigEtag={etag}"), &[], "{}").await.unwrap();
    answer.json()["flags"][0]["value"].take()
}

#[tokio::test]
async fn a_replica_that_lags_catches_up_also_when_a_switch_is_flipped_back() {
    let vendor = Vendor::default();
    let ((ahead, first), (_behind, second)) = (replica(&vendor).await, replica(&vendor).await);
    assert_eq!(announced(first, BULK).await, announced(second, BULK).await);
    let mut stream = connect(first, &announced(first, BULK).await, &[]).await;
    for value in [1, 0, 1, 2] {
        vendor.value.store(value, SeqCst);
        ahead.refresh().await.unwrap();
        assert_eq!(refetch(second, &next_etag(&mut stream).await).await, value);
    }
}

#[tokio::test]
async fn made_up_tags_do_not_drive_the_vendors_load() {
    let vendor = Vendor::default();
    let (_client, at) = replica(&vendor).await;
    let answers = join_all((0..200).map(async |n| refetch(at, &n.to_string()).await)).await;
    assert!(answers.iter().all(|value| value == 0));
    assert!(vendor.fetches.load(SeqCst) <= 5, "{:?}", vendor.fetches);
}

#[tokio::test]
async fn an_event_is_repeated_after_the_poll_interval() {
    let flags = TestFlags::new().with("a", 1);
    let at = start(Server::new(flags.client()).poll_interval(Duration::ZERO)).await;
    let mut stream = connect(at, &announced(at, BULK).await, &[]).await;
    flags.set("a", 2);
    assert_eq!(next_etag(&mut stream).await, next_etag(&mut stream).await);
}

#[tokio::test]
async fn the_bulk_route_gives_each_user_what_the_single_route_does() {
    let rules = Vec::from_iter(
        (0..20).map(|n| json!({"id": format!("r{n}"), "condition": {"n": n}, "force": n / 2})),
    );
    let at = start(serving(&json!({"f": {"defaultValue": 0, "rules": rules}}).to_string())).await;
    for n in (0..=20).chain(0..=20) {
        let single = evaluate(at, Some("f"), json!({"n": n})).await.unwrap().json();
        assert_eq!(evaluate(at, None, json!({"n": n})).await.unwrap().json()["flags"][0], single);
    }
}

#[tokio::test]
async fn the_bulk_route_records_when_it_is_asked_to() {
    let exposures = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&exposures);
    let builder = Client::builder().source(Source::bytes(SAMPLE)).sticky_bucketing();
    let client = builder.on_exposure(move |_| _ = count.fetch_add(1, SeqCst)).build().unwrap();
    let at = start(Server::new(client.clone()).record_bulk()).await;
    evaluate(at, None, json!({"id": "u"})).await.unwrap();
    assert_eq!(exposures.load(SeqCst), 1);
    let user = client.for_user(flag_sdk::Context::new("u")).await;
    assert_eq!(user.explained("button-colour").decided_by, flag_sdk::Decider::StickyAssignment);
}

#[tokio::test]
async fn a_plain_prefix_is_honoured_and_a_doubled_slash_works() {
    let at = start(serving(SAMPLE)).await;
    for (prefix, expected) in [
        ("/a/b/", "/a/b"),
        ("/", ""),
        ("//other.example", ""),
        ("https://x", ""),
        ("/a/../b", ""),
        ("/a?b", ""),
        ("/\\x", ""),
    ] {
        let header = format!("x-forwarded-prefix: {prefix}");
        let answer = ask(at, &BULK.replace(' ', " /"), &[&header], "{}").await.unwrap().json();
        let uri = answer["eventStreams"][0]["endpoint"]["requestUri"].as_str().unwrap();
        assert!(uri.starts_with(&format!("{expected}/ofrep/v1/events?")), "{prefix}: {uri}");
    }
    assert_eq!(ask(at, &SINGLE.replace(' ', " /"), &[], "{}").await.unwrap().json()["value"], 20);
}

#[tokio::test]
async fn a_full_server_announces_no_stream_and_changes_its_etag() {
    let at = start(serving(SAMPLE).max_streams(1)).await;
    let before = ask(at, BULK, &[], "{}").await.unwrap();
    let _stream = connect(at, &EVENTS[4..], &[]).await;
    let known = format!("if-none-match: {}", before.header("etag").unwrap());
    assert_eq!(ask(at, BULK, &[&known], "{}").await.unwrap().json().get("eventStreams"), None);
    let none = start(serving(SAMPLE).max_streams(0)).await;
    assert_eq!(ask(none, BULK, &[], "{}").await.unwrap().json().get("eventStreams"), None);
}

#[tokio::test]
async fn a_public_token_does_not_open_the_page() {
    let (log, _guard) = Log::start();
    let public = || serving(SAMPLE).token("public").allow_origin("*");
    for (server, token, status) in [
        (public(), "public", 404),
        (public().page_token("public"), "public", 404),
        (public().page_token("own"), "public", 401),
        (public().page_token("own"), "own", 200),
    ] {
        let (at, header) = (start(server).await, format!("x-api-key: {token}"));
        for route in ["GET /page/catalog", "POST /page/explain?flag=max-items", "POST /page/search"]
        {
            assert_eq!(ask(at, route, &[&header], "{}").await.unwrap().status, status);
        }
    }
    assert_eq!(log.text().matches("--page-token").count(), 2);
}

#[tokio::test]
async fn an_idle_connection_lasts_75_seconds_and_a_later_head_ten() {
    for (more, seconds) in [("", 75), ("POST /ofrep", 10)] {
        let mut connection = Connection::open(start(serving(SAMPLE)).await).await.unwrap();
        connection.send("GET /health/live HTTP/1.1\r\nhost: localhost\r\n\r\n").await.unwrap();
        connection.until("}").await.unwrap();
        connection.send(more).await.unwrap();
        let begun = Instant::now();
        tokio::task::yield_now().await;
        tokio::time::pause();
        assert_eq!(connection.rest().await.unwrap(), "");
        assert!(
            (seconds - 1..seconds + 2).contains(&begun.elapsed().as_secs()),
            "{:?}",
            begun.elapsed()
        );
        tokio::time::resume();
    }
}

#[tokio::test]
async fn a_head_past_the_limit_is_refused_also_when_it_comes_at_once() {
    let at = start(serving(SAMPLE)).await;
    for (length, status) in [(60 << 10, 200), (65 << 10, 431), (100 << 10, 431)] {
        let cookie = format!("cookie: {}", "x".repeat(length));
        let mut connection = Connection::begin(at, "GET /health", &[&cookie]).await.unwrap();
        assert!(connection.until("\r\n").await.unwrap().contains(&format!(" {status} ")));
    }
}

#[tokio::test]
async fn it_is_live_before_it_has_flags() {
    let at = start(Server::new(TestFlags::not_ready().client()).token("t")).await;
    for (route, status) in [("GET /health/live", 200), ("GET /health", 503)] {
        assert_eq!(ask(at, route, &[], "").await.unwrap().status, status);
    }
}

#[tokio::test]
async fn a_long_answer_is_compressed_for_those_who_accept_that() {
    let at = start(Server::new(TestFlags::new().with("a", "x".repeat(5000)).client())).await;
    let mut socket = tokio::net::TcpStream::connect(at).await.unwrap();
    let request = format!(
        "{BULK} HTTP/1.0\r\naccept-encoding: br, GZIP;q=0.5\r\ncontent-length: 2\r\n\r\n{{}}"
    );
    let (mut answer, mut text) = (Vec::new(), String::new());
    socket.write_all(request.as_bytes()).await.unwrap();
    socket.read_to_end(&mut answer).await.unwrap();
    let body = &answer[answer.windows(4).position(|it| it == b"\r\n\r\n").unwrap() + 4..];
    flate2::read::GzDecoder::new(body).read_to_string(&mut text).unwrap();
    let plain = ask(at, BULK, &["accept-encoding: *, gzip;q=0"], "{}").await.unwrap();
    assert!(body.len() < 500 && text == plain.body);
}
