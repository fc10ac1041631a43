use std::net::SocketAddr;

use axum::Router;
use conformance::http::{Connection, ask};
use flag_sdk::TestFlags;
use flag_server::Server;

use crate::{BULK, listener, start};

const REFETCH: &str = "event: message\ndata: {\"type\":\"refetchEvaluation\",\"etag\":\"";

pub(crate) async fn announced(at: SocketAddr, bulk: &str) -> String {
    let answer = ask(at, bulk, &["x-api-key: secret"], "{}").await.unwrap().json();
    assert_eq!(answer["eventStreams"][0]["type"], "sse");
    answer["eventStreams"][0]["endpoint"]["requestUri"].as_str().unwrap().to_owned()
}

pub(crate) async fn connect(at: SocketAddr, uri: &str, headers: &[&str]) -> Connection {
    let mut stream = Connection::begin(at, &format!("GET {uri}"), headers).await.unwrap();
    assert!(stream.until(":\n\n").await.unwrap().contains("text/event-stream"));
    stream
}

#[tokio::test]
async fn a_mounted_server_announces_a_stream_that_needs_no_header() {
    let (flags, (listener, at)) = (TestFlags::new().with("a", 1), listener().await);
    let client = flags.client();
    let application =
        Router::new().nest("/flags", Server::new(client.clone()).token("secret").router());
    tokio::spawn(axum::serve(listener, application).into_future());
    let uri = announced(at, "POST /flags/ofrep/v1/evaluate/flags").await;
    assert!(uri.starts_with("/flags/") && !uri.contains("secret"), "{uri}");
    let (_, query) = uri.split_once('?').unwrap();
    for route in [
        format!("POST /flags/ofrep/v1/evaluate/flags?{query}"),
        format!("GET {}", uri.replace("ticket=", "ticket=0")),
    ] {
        assert_eq!(ask(at, &route, &[], "{}").await.unwrap().status, 401);
    }

    let mut stream = connect(at, &uri, &[]).await;
    flags.set("a", 2);
    stream.until(REFETCH).await.unwrap();
    client.close().await.unwrap();
    assert!(!stream.rest().await.unwrap().contains(REFETCH));
}

#[tokio::test]
async fn a_change_before_the_connect_is_not_lost() {
    let flags = TestFlags::new().with("a", 1);
    let client = flags.client();
    let at = start(Server::new(client.clone())).await;
    let uri = announced(at, BULK).await;
    let mut early = connect(at, &uri, &[]).await;
    flags.set("a", 2);
    let event = early.until(REFETCH).await.unwrap();
    let id = event.lines().find_map(|line| line.strip_prefix("id: ")).unwrap();

    connect(at, &uri, &[]).await.until(REFETCH).await.unwrap();
    let resumed = connect(at, &uri, &[&format!("last-event-id: {id}")]).await;
    client.close().await.unwrap();
    assert!(!resumed.rest().await.unwrap().contains(REFETCH));
}

#[tokio::test]
async fn a_stream_lasts_as_long_as_its_token() {
    let flags = TestFlags::new().with("a", 1);
    let server = Server::new(flags.client());
    let (handle, at) = (server.handle(), start(server).await);
    let without_token = connect(at, &crate::EVENTS[4..], &[]).await;
    handle.set_tokens(["secret", "kept"]);
    let by_ticket = connect(at, &announced(at, BULK).await, &[]).await;
    let by_header = connect(at, &crate::EVENTS[4..], &["x-api-key: secret"]).await;
    let mut kept = connect(at, &crate::EVENTS[4..], &["x-api-key: kept"]).await;

    handle.set_tokens(["kept", "new"]);
    flags.set("a", 2);
    kept.until(REFETCH).await.unwrap();
    for revoked in [without_token, by_ticket, by_header] {
        let rest = tokio::time::timeout(conformance::server::PATIENCE, revoked.rest()).await;
        assert!(!rest.unwrap().unwrap().contains(REFETCH));
    }
}
