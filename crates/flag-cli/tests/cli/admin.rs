//! `serve --admin-listen`, and the warning that recommends it.

use std::net::SocketAddr;

use conformance::http::ask;

use crate::run::run;
use crate::served::{SINGLE, Served};

const VISITOR: &str = "x-api-key: visitors";
const STAFF: &str = "x-api-key: staff";

async fn serve(words: &str) -> Served {
    Served::start("", &format!("samples/growthbook.json {words}")).await
}

/// The statuses of the page's data and of the metrics, and whether the health has its details.
async fn sees(at: SocketAddr, headers: &[&str]) -> (u16, u16, bool) {
    let get = async |route| ask(at, route, headers, "").await.unwrap();
    let health = get("GET /health").await.json();
    let has_details = health["sources"][0].get("fault").is_some();
    (get("GET /page/catalog").await.status, get("GET /metrics").await.status, has_details)
}

#[tokio::test]
async fn the_public_address_keeps_only_the_flags_and_the_probes() {
    for (words, headers) in
        [("--token visitors --page-token staff", [VISITOR, STAFF]), ("", ["x: y"; 2])]
    {
        let server = serve(&format!("{words} --admin-listen 127.0.0.1:0")).await;
        for header in headers {
            assert_eq!(sees(server.at, &[header]).await, (404, 404, false));
        }
        for (route, public, admin) in [
            ("GET /", 404, 200),
            ("GET /health", 200, 200),
            ("GET /health/live", 200, 200),
            (SINGLE, 200, 404),
            ("POST /ofrep/v1/evaluate/flags", 200, 404),
        ] {
            let status = async |at| ask(at, route, &headers[..1], "{}").await.unwrap().status;
            assert_eq!([status(server.at).await, status(server.admin()).await], [public, admin]);
        }
    }
}

#[tokio::test]
async fn on_loopback_it_needs_no_token_but_refuses_other_sites() {
    let server = serve("--token visitors --allow-origin '*' --admin-listen 127.0.0.1:0").await;
    assert_eq!(sees(server.admin(), &[]).await, (200, 200, true));
    for header in ["host: other.example", "origin: https://other.example"] {
        assert_eq!(sees(server.admin(), &[header]).await, (403, 403, false));
    }
}

#[tokio::test]
async fn a_page_token_that_is_given_guards_the_page_on_loopback_too() {
    let server = serve("--page-token staff --admin-listen 127.0.0.1:0").await;
    assert_eq!(sees(server.admin(), &[]).await, (401, 200, true));
    assert_eq!(sees(server.admin(), &[STAFF]).await, (200, 200, true));
}

#[tokio::test]
async fn elsewhere_it_needs_the_pages_token() {
    let server = serve("--token visitors --page-token staff --admin-listen 0.0.0.0:0").await;
    for header in ["x: y", VISITOR] {
        assert_eq!(sees(server.admin(), &[header]).await, (401, 401, false));
    }
    assert_eq!(sees(server.admin(), &[STAFF, "host: admin.example"]).await, (200, 200, true));
    for more in ["", "--token visitors", "--no-token", "--no-page"] {
        run(&format!("serve absent.json --admin-listen 0.0.0.0:0 {more}"))
            .assert_refused("--page-token");
    }
    run("serve absent.json --admin-listen nowhere").assert_refused("--admin-listen nowhere");
}

#[tokio::test]
async fn one_token_for_the_flags_and_the_page_is_warned_of() {
    for (words, warnings) in [
        ("--listen 0.0.0.0:0", 1),
        ("--listen 0.0.0.0:0 --page-token t", 1),
        ("--admin-listen 0.0.0.0:0 --page-token t", 1),
        ("", 0),
        ("--listen 0.0.0.0:0 --page-token own", 0),
        ("--listen 0.0.0.0:0 --no-page", 0),
        ("--listen 0.0.0.0:0 --allow-origin '*'", 0),
        ("--listen 0.0.0.0:0 --admin-listen 127.0.0.1:0", 0),
    ] {
        let server = serve(&format!("--token t {words}")).await;
        assert_eq!(server.times_logged("both the flags and the page"), warnings, "{words}");
    }
}
