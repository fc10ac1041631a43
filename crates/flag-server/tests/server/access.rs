use conformance::http::ask;
use conformance::server::{Reply, Route, SECRET};
use flag_sdk::{Client, Format};
use flag_server::Server;

use crate::{BULK, EVENTS, SAMPLE, SINGLE, serving, start};

const PAGE: [&str; 5] = [
    "GET /page/status",
    "GET /page/catalog",
    "POST /page/refresh",
    "POST /page/evaluate",
    "POST /page/explain?flag=max-items",
];

async fn status(at: std::net::SocketAddr, route: &str, headers: &[&str]) -> u16 {
    ask(at, route, headers, "{}").await.unwrap().status
}

#[tokio::test]
async fn whatever_shows_flags_needs_the_token() {
    let at = start(serving(SAMPLE).token("right")).await;
    for route in [SINGLE, BULK, "GET /metrics"].into_iter().chain(PAGE) {
        for wrong in [
            "x: y",
            "authorization: Bearer righ",
            "authorization: Basic right",
            "x-api-key: right2",
        ] {
            assert_eq!(status(at, route, &[wrong]).await, 401, "{route} {wrong}");
        }
        for right in
            ["authorization: Bearer right", "authorization: bearer right", "x-api-key: right"]
        {
            assert_eq!(
                status(at, route, &[right, "host: any.example"]).await,
                200,
                "{route} {right}"
            );
        }
    }
    assert_eq!([status(at, EVENTS, &[]).await, status(at, "GET /", &[]).await], [401, 200]);
    let health = async |headers| {
        ask(at, "GET /health", headers, "").await.unwrap().json()["sources"][0].take()
    };
    assert_eq!(Vec::from_iter(health(&[]).await.as_object().unwrap().keys()), ["name", "state"]);
    assert_eq!(health(&["x-api-key: right"]).await["provenance"], "live");

    let at = start(serving(SAMPLE).token("")).await;
    assert_eq!(status(at, BULK, &["x-api-key: "]).await, 401);
}

#[tokio::test]
async fn the_page_can_have_its_own_token_or_be_off() {
    let own = start(serving(SAMPLE).token("programs").page_token("people")).await;
    let off = start(serving(SAMPLE).without_page()).await;
    for route in PAGE {
        assert_eq!(status(own, route, &["x-api-key: programs"]).await, 401);
        assert_eq!(status(own, route, &["x-api-key: people"]).await, 200);
        assert_eq!(status(off, route, &[]).await, 404);
    }
    assert_eq!(status(own, BULK, &["x-api-key: people"]).await, 401);
    assert_eq!([status(off, "GET /", &[]).await, status(off, BULK, &[]).await], [404, 200]);
}

#[tokio::test]
async fn without_a_token_only_our_names_are_answered() {
    let at = start(serving(SAMPLE).allow_host("flags.internal")).await;
    for route in
        [SINGLE, BULK, EVENTS, "GET /", "GET /health", "GET /metrics"].into_iter().chain(PAGE)
    {
        for host in ["other.example", "localhost.other.example", "127.0.0.1.other.example:80", "é"]
        {
            let headers = [format!("host: {host}"), format!("origin: http://{host}")];
            assert_eq!(status(at, route, &[&headers[0], &headers[1]]).await, 403, "{route} {host}");
        }
    }
    for host in
        ["localhost", "LOCALHOST:1", "[::1]", "[::1]:80", "192.0.2.1:80", "flags.internal:80"]
    {
        assert_eq!(status(at, BULK, &[&format!("host: {host}")]).await, 200, "{host}");
    }
}

#[tokio::test]
async fn other_origins_get_nothing_unless_they_are_named() {
    const SHOP: &str = "origin: https://shop.example";
    const TOKEN: &str = "x-api-key: t";
    let at = start(serving(SAMPLE).token("t").allow_origin("https://shop.example/")).await;
    let preflight = "OPTIONS /ofrep/v1/evaluate/flags";
    for origin in
        ["null", "http://shop.example", "https://shop.example.other.example", "http://127.0.0.1:1"]
    {
        for route in [BULK, preflight] {
            let response =
                ask(at, route, &[TOKEN, &format!("origin: {origin}")], "{}").await.unwrap();
            assert_eq!(
                (response.status, response.header("access-control-allow-origin")),
                (403, None)
            );
        }
    }
    for (route, header, expected) in
        [(BULK, TOKEN, 200), (BULK, "x: y", 401), (preflight, "x: y", 204)]
    {
        let response = ask(at, route, &[SHOP, header], "{}").await.unwrap();
        assert_eq!(response.status, expected);
        assert_eq!(response.header("access-control-allow-origin"), Some("https://shop.example"));
    }
    assert_eq!(status(at, "GET /page/catalog", &[SHOP, TOKEN]).await, 403);
    assert_eq!(status(at, BULK, &[&format!("origin: http://{at}"), TOKEN]).await, 200);
}

#[tokio::test]
async fn no_answer_holds_a_vendors_key() {
    for &format in Format::ALL {
        let vendor = conformance::server::Server::start(format).await.unwrap();
        (0..100).for_each(|_| vendor.script(Route::Poll, Reply::status(500)));
        let client =
            Client::builder().source(vendor.source().mode(flag_sdk::Mode::Poll)).build().unwrap();
        let at = start(Server::new(client)).await;
        let refused = ask(at, "POST /page/refresh", &[], "").await.unwrap();
        assert!(refused.status == 502 && refused.body.contains("500"), "{refused:?}");
        for route in [SINGLE, BULK, "GET /health", "GET /metrics"].into_iter().chain(PAGE) {
            let response = ask(at, route, &[], "{}").await.unwrap();
            assert!(!format!("{response:?}").contains(SECRET), "{response:?}");
        }
    }
}
