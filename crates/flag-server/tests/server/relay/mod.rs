//! The relay.

mod edits;
mod our_client;
mod protocols;
mod remote_evaluation;

use std::net::SocketAddr;

use conformance::http::{Connection, Response, ask};
use conformance::relayed::Relayed;
use conformance::server::{PATIENCE, quick};
use flag_sdk::{Client, Context, Format, Mode, Source, State, Topic};
use flag_server::{Environment, Server};

use crate::start;

const KEY: &str = Relayed::KEY;
const STREAMING: [Format; 3] = [Format::GrowthBook, Format::FeatureHub, Format::Feat];

fn sample(format: Format) -> String {
    let path = format!("{}/../../samples/{format}.json", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).unwrap()
}

async fn relay(environment: Environment) -> SocketAddr {
    start(Server::with_environments([environment.relay(KEY)])).await
}

/// The line and the header with which the vendor's SDKs poll, or with which they open a stream.
fn request(format: Format, key: &str, is_stream: bool) -> (String, String) {
    let line = match (format, is_stream) {
        (Format::GrowthBook, false) => format!("GET /api/features/{key}"),
        (Format::GrowthBook, true) => format!("GET /sub/{key}"),
        (Format::FeatureHub, false) => format!("GET /features?apiKey={key}&contextSha=0"),
        (Format::FeatureHub, true) => format!("GET /features/{key}"),
        (Format::Sentry, _) => "POST /api/42/feature-flags/".to_owned(),
        (_, false) => "GET /sdk/v1/datafile".to_owned(),
        (_, true) => "GET /sdk/v1/datafile/stream".to_owned(),
    };
    let header = match format {
        Format::Sentry => format!("x-sentry-auth: Sentry sentry_version=7,sentry_key={key}"),
        Format::Feat => format!("authorization: Bearer {key}"),
        _ => "accept: */*".to_owned(),
    };
    (line, header)
}

async fn poll(at: SocketAddr, format: Format, key: &str, headers: &[&str]) -> Response {
    let (line, header) = request(format, key, false);
    ask(at, &line, &[&[&*header], headers].concat(), "").await.unwrap()
}

async fn subscribe(at: SocketAddr, format: Format, key: &str) -> Connection {
    let (line, header) = request(format, key, true);
    Connection::begin(at, &line, &[&header]).await.unwrap()
}

/// Our own client, with the relay at `port` as its source.
fn source_behind(port: u16, format: Format, mode: Mode) -> Source {
    Source::from(Relayed::endpoint(format, port)).http(quick()).mode(mode)
}

/// Waits until the flag `key` has `value` and the client is in `state`.
async fn reaches(client: &Client, key: &str, value: u64, state: State) {
    let mut events = client.subscribe(Topic::All);
    let now = || (client.get(key, &Context::default()), client.status().state);
    let wait = async { while now() != (Some(value), state) && events.recv().await.is_some() {} };
    let waited = tokio::time::timeout(PATIENCE, wait).await;
    assert!(waited.is_ok(), "{:?} is not {value} as {state}: {:?}", now(), client.status());
}
