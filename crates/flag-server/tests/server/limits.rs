use conformance::http::{Connection, ask};
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::{BULK, EVENTS, SAMPLE, SINGLE, listener, serving, start};

/// A request whose body the server is waiting for.
pub(crate) async fn half_sent(at: std::net::SocketAddr) -> Connection {
    let headers = ["content-length: 2", "expect: 100-continue"];
    let mut connection = Connection::begin(at, SINGLE, &headers).await.unwrap();
    connection.until("100 Continue\r\n\r\n").await.unwrap();
    connection
}

#[tokio::test]
async fn a_large_body_is_refused_before_it_ends() {
    let at = start(serving(SAMPLE)).await;
    let announced = Connection::begin(at, BULK, &["content-length: 262145"]).await.unwrap();
    assert_eq!(announced.response().await.unwrap().status, 413);
    let mut chunked = Connection::begin(at, BULK, &["transfer-encoding: chunked"]).await.unwrap();
    chunked.send(&format!("ffffff\r\n{}", " ".repeat(262_145))).await.unwrap();
    assert_eq!(chunked.response().await.unwrap().status, 413);
    assert_eq!(
        ask(at, BULK, &[], &format!("{{}}{}", " ".repeat(262_142))).await.unwrap().status,
        200
    );
}

#[tokio::test]
async fn a_large_head_is_refused() {
    let mut connection = Connection::open(start(serving(SAMPLE)).await).await.unwrap();
    let head = format!("{BULK} HTTP/1.1\r\ncookie: ");
    connection.send(&format!("{head}{}", "x".repeat(65_536 - head.len()))).await.unwrap();
    assert_eq!(connection.response().await.unwrap().status, 431);
}

#[tokio::test]
async fn slow_clients_are_dropped_after_ten_seconds() {
    let (at, begun) = (start(serving(SAMPLE)).await, Instant::now());
    let mut slow_head = Connection::open(at).await.unwrap();
    slow_head.send("POST /ofrep").await.unwrap();
    let slow_body = half_sent(at).await;
    tokio::time::pause();
    assert_eq!(slow_body.response().await.unwrap().status, 408);
    assert_eq!(slow_head.rest().await.unwrap(), "");
    assert!((10..20).contains(&begun.elapsed().as_secs()));
}

#[tokio::test]
async fn streams_past_the_limit_are_refused_until_one_closes() {
    let at = start(serving(SAMPLE).max_streams(1)).await;
    let connect = async || {
        let mut stream = Connection::begin(at, EVENTS, &[]).await.unwrap();
        (stream.until("\r\n\r\n").await.unwrap(), stream)
    };
    let (first, (refused, _)) = (connect().await, connect().await);
    assert!(
        first.0.contains(" 200 ") && refused.contains(" 429 ") && refused.contains("retry-after")
    );
    assert_eq!(ask(at, BULK, &[], "{}").await.unwrap().status, 200);
    drop(first);
    let freed = async { while !connect().await.0.contains(" 200 ") {} };
    tokio::time::timeout(conformance::server::PATIENCE, freed).await.unwrap();
}

#[tokio::test]
async fn shutting_down_ends_streams_and_finishes_requests() {
    let ((listener, at), (stop, stopped)) = (listener().await, oneshot::channel::<()>());
    let server = tokio::spawn(serving(SAMPLE).serve(listener, async { _ = stopped.await }));
    let mut stream = Connection::begin(at, EVENTS, &[]).await.unwrap();
    stream.until(":\n\n").await.unwrap();
    let mut request = half_sent(at).await;
    drop(stop);
    assert!(stream.rest().await.unwrap().ends_with("0\r\n\r\n"));
    request.send("{}").await.unwrap();
    assert_eq!(request.response().await.unwrap().json()["value"], 20);
    server.await.unwrap();
}
