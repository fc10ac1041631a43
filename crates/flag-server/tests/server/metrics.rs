//! The series at `/metrics`.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use conformance::http::{Connection, ask, evaluate};
use conformance::log::Log;
use conformance::server::PATIENCE;
use flag_sdk::{Client, Source, TestFlags};
use flag_server::Server;
use futures_util::future::join_all;
use serde_json::json;

use crate::events::connect;
use crate::{BULK, EVENTS, SAMPLE, SINGLE, serving, start};

const TOKEN: &str = "x-api-key: t";

/// Each series with its labels, and its value.
async fn scrape(at: SocketAddr) -> BTreeMap<String, f64> {
    let text = ask(at, "GET /metrics", &[TOKEN], "").await.unwrap().body;
    let samples = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let pairs = samples.map(|line| line.rsplit_once(' ').unwrap());
    pairs.map(|(series, value)| (series.to_owned(), value.parse().unwrap())).collect()
}

/// The labels and counts of the series of `name` that are above zero.
async fn counts(at: SocketAddr, name: &str) -> Vec<String> {
    let above_zero = scrape(at).await.into_iter().filter(|(_, value)| *value > 0.0);
    let line =
        |(series, value): (String, f64)| Some(format!("{} {value}", series.strip_prefix(name)?));
    above_zero.filter_map(line).collect()
}

#[tokio::test]
async fn the_single_route_is_counted_by_flag_and_reason() {
    let client = Client::builder().source(Source::bytes(SAMPLE)).build().unwrap();
    let at = start(Server::new(client).record_bulk()).await;
    for (flag, plan) in
        [("max-items", "pro"), ("max-items", "pro"), ("express-pay", ""), ("absent", "")]
    {
        evaluate(at, Some(flag), json!({"plan": plan})).await.unwrap();
    }
    for route in [BULK, "POST /page/evaluate", "POST /page/explain?flag=search"] {
        assert_eq!(ask(at, route, &[], "{}").await.unwrap().status, 200);
    }
    assert_eq!(
        counts(at, "flag_sdk_evaluations_total").await,
        [
            r#"{flag="(unknown)",reason="FLAG_NOT_FOUND"} 1"#,
            r#"{flag="express-pay",reason="PREREQUISITE_FAILED"} 1"#,
            r#"{flag="max-items",reason="TARGETING_MATCH"} 2"#,
        ]
    );
}

#[tokio::test]
async fn each_flag_and_reason_has_its_own_series_also_a_malformed_flag() {
    let rules = json!({"rules": [{"condition": {"plan": "pro"}, "force": 1}]});
    let flags = json!({"features": {"broken": 7, "a\\b": rules, "a\\\\b": rules, "a\\\"b": rules}});
    let at = start(serving(&flags.to_string())).await;
    for (flag, plan) in
        [("broken", ""), ("a%5Cb", ""), ("a%5Cb", "pro"), ("a%5C%5Cb", ""), ("a%5C%22b", "")]
    {
        for _ in 0..2 {
            evaluate(at, Some(flag), json!({"plan": plan})).await.unwrap();
        }
    }
    assert_eq!(
        counts(at, "flag_sdk_evaluations_total").await,
        [
            r#"{flag="a\\\"b",reason="DEFAULT"} 2"#,
            r#"{flag="a\\\\b",reason="DEFAULT"} 2"#,
            r#"{flag="a\\b",reason="DEFAULT"} 2"#,
            r#"{flag="a\\b",reason="TARGETING_MATCH"} 2"#,
            r#"{flag="broken",reason="MALFORMED"} 2"#,
        ]
    );
}

#[tokio::test]
async fn each_route_has_a_histogram_of_its_time() {
    let at = start(serving(SAMPLE)).await;
    for route in [SINGLE, SINGLE, BULK, "GET /", "GET /page/status", "GET /health/live"] {
        ask(at, route, &[], "{}").await.unwrap();
    }
    let _stream = connect(at, &EVENTS[4..], &[]).await;
    scrape(at).await;
    let routes =
        [("bulk", 1), ("events", 1), ("health", 1), ("metrics", 1), ("page", 2), ("single", 2)];
    assert_eq!(
        counts(at, "flag_server_request_duration_seconds_count").await,
        routes.map(|(route, count)| format!(r#"{{route="{route}"}} {count}"#))
    );
    let bucket = r#"flag_server_request_duration_seconds_bucket{route="single",le="10"}"#;
    assert_eq!(scrape(at).await[bucket], 2.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_request_is_lost_from_the_counts_under_load() {
    let at = start(serving(SAMPLE)).await;
    let request = format!("{SINGLE} HTTP/1.1\r\nhost: localhost\r\ncontent-length: 2\r\n\r\n{{}}");
    let caller = async |_| {
        let mut connection = Connection::open(at).await.unwrap();
        for _ in 0..1000 {
            connection.send(&request).await.unwrap();
            connection.until("}}").await.unwrap();
        }
    };
    join_all((0..10).map(caller)).await;
    let series = scrape(at).await;
    for name in [
        r#"flag_sdk_evaluations_total{flag="max-items",reason="DEFAULT"}"#,
        r#"flag_server_request_duration_seconds_count{route="single"}"#,
        r#"flag_server_requests_total{route="single",outcome="answered"}"#,
    ] {
        assert_eq!(series[name], 10_000.0, "{name}");
    }
}

#[tokio::test]
async fn each_refusal_is_counted_by_its_cause() {
    let long = format!("cookie: {}", "x".repeat(65 << 10));
    let broken = json!({"features": {"max-items": 7}}).to_string();
    let guarded = || serving(SAMPLE).token("t");
    for (server, route, headers, body, cause) in [
        (guarded(), SINGLE, vec![], "{}", "missing_token"),
        (guarded(), "GET /page/status", vec!["x-api-key: old"], "", "wrong_token"),
        (guarded(), "GET /ofrep/v1/events?ticket=old", vec![], "", "wrong_token"),
        (serving(SAMPLE), BULK, vec!["host: other.example"], "{}", "host"),
        (guarded(), BULK, vec!["origin: https://other.example"], "{}", "origin"),
        (serving(SAMPLE), SINGLE, vec![], "[", "bad_request"),
        (serving(SAMPLE), "GET / /", vec![], "", "bad_request"),
        (serving(SAMPLE), "GET /health", vec![&long], "", "too_large"),
        (serving(SAMPLE), "POST /ofrep/v1/evaluate/flags/absent", vec![], "{}", "unknown_flag"),
        (serving(&broken), SINGLE, vec![], "{}", "broken_flag"),
        (serving(SAMPLE), "GET /absent", vec![], "", "unknown_route"),
        (serving(SAMPLE), "DELETE /health", vec![], "", "unknown_route"),
        (guarded().allow_origin("*"), "GET /", vec![], "", "unknown_route"),
        (serving(SAMPLE).max_streams(0), EVENTS, vec![], "", "streams_full"),
        (Server::new(TestFlags::not_ready().client()), BULK, vec![], "{}", "not_ready"),
    ] {
        let at = start(server).await;
        // The server can close the connection before it has read the whole request.
        ask(at, route, &headers, body).await.ok();
        let counted = counts(at, "flag_server_refusals_total").await;
        assert_eq!(counted, [format!(r#"{{cause="{cause}"}} 1"#)], "{route}");
    }
}

#[tokio::test]
async fn slow_requests_are_counted_and_idle_connections_are_not() {
    let at = start(serving(SAMPLE)).await;
    let (idle, mut slow_head) =
        (Connection::open(at).await.unwrap(), Connection::open(at).await.unwrap());
    slow_head.send("POST /ofrep").await.unwrap();
    let slow_body = crate::limits::half_sent(at).await;
    tokio::time::pause();
    for connection in [slow_head, slow_body, idle] {
        connection.rest().await.unwrap();
    }
    assert_eq!(counts(at, "flag_server_refusals_total").await, [r#"{cause="timeout"} 2"#]);
}

#[tokio::test]
async fn nothing_that_a_caller_sends_creates_a_series() {
    let at = start(serving(SAMPLE).token("t")).await;
    ask(at, "POST /ofrep/v1/evaluate/flags/absent", &[TOKEN], "{}").await.unwrap();
    let before = scrape(at).await;
    assert!(before.keys().any(|series| series.starts_with("flag_sdk_evaluations_total")));
    for word in ["a", "b%22%0A", "max-items%20"] {
        let headers = [format!("x-api-key: {word}"), format!("origin: http://{word}")];
        for route in [
            format!("POST /ofrep/v1/evaluate/flags/{word}"),
            format!("POST /page/explain?flag={word}"),
            format!("GET /{word}"),
            format!("{word} /health"),
        ] {
            for header in [TOKEN, &headers[0], &headers[1]] {
                ask(at, &route, &[header], &json!({"context": {word: 1}}).to_string())
                    .await
                    .unwrap();
            }
        }
    }
    assert!(scrape(at).await.keys().eq(before.keys()));
}

#[tokio::test]
async fn the_clients_series_are_there_and_each_server_has_its_own() {
    let (ready, waiting) = (TestFlags::new().with("a", 1), TestFlags::not_ready());
    for (flags, is_ready) in [(ready, 1.0), (waiting, 0.0)] {
        let series = scrape(start(Server::new(flags.client())).await).await;
        let value = |name: &str| series.iter().find(|it| it.0.starts_with(name)).map(|it| *it.1);
        assert_eq!(value("flag_sdk_ready{source="), Some(is_ready));
        assert_eq!(value("flag_sdk_age_seconds{source=").is_some(), is_ready == 1.0);
        assert_eq!(value("flag_sdk_updates_total{source="), Some(is_ready));
        for name in [
            "flag_sdk_errors_total{source=",
            r#"flag_sdk_dropped_total{kind="exposures",cause="full"}"#,
            r#"flag_sdk_service_errors_total{service="sticky_store"}"#,
            r#"flag_server_requests_total{route="bulk",outcome="refused"}"#,
            "flag_server_streams",
        ] {
            assert_eq!(value(name), Some(0.0), "{name}");
        }
    }
}

#[tokio::test]
async fn full_streams_are_counted_and_logged_once_and_so_is_their_end() {
    let (log, _guard) = Log::start();
    let at = start(serving(SAMPLE).max_streams(1)).await;
    let stream = connect(at, &EVENTS[4..], &[]).await;
    for route in [BULK, BULK, EVENTS] {
        ask(at, route, &[], "{}").await.unwrap();
    }
    assert_eq!(counts(at, "flag_server_streams_withheld_total").await, [" 2"]);
    assert_eq!(log.text().matches("pollInterval").count(), 1);
    drop(stream);
    let freed = async { while scrape(at).await["flag_server_streams"] > 0.0 {} };
    tokio::time::timeout(PATIENCE, freed).await.unwrap();
    assert_eq!(log.text().matches("room for event streams again").count(), 1);
}
