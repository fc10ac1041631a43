//! The client, through its public interface. The scenarios of the wire are in `conformance`.

#![cfg(test)]

#[cfg(feature = "blocking")]
mod blocking;
mod cache;
mod catalog;
#[cfg(feature = "ingestor")]
mod conversions;
mod delivery;
mod everyday;
mod experiments;
#[cfg(feature = "redis")]
mod fleet;
mod friction;
mod groups;
mod inherited;
mod lag;
mod lifecycle;
#[cfg(feature = "openfeature")]
mod openfeature;
mod outages;
mod overrides;
#[cfg(feature = "ingestor")]
mod pace;
mod partial_outages;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "redis")]
mod redis_faults;
mod remote;
mod restarts;
#[cfg(feature = "sentry")]
mod sentry;
mod settings;
mod sources;
mod sticky;
#[cfg(all(feature = "baggage", feature = "metrics", feature = "opentelemetry"))]
mod telemetry;
mod test_flags;
#[cfg(feature = "tower")]
mod tower;
#[cfg(feature = "webhook")]
mod webhook;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use conformance::server::PATIENCE;
use flag_sdk::{Client, ClientBuilder, Context, Source, State, Topic, Value};

fn sample(vendor: &str) -> Source {
    let path = format!("{}/../../samples/{vendor}.json", env!("CARGO_MANIFEST_DIR"));
    Source::bytes(std::fs::read(path).unwrap())
}

fn with_flags(document: Value) -> ClientBuilder {
    Client::builder().source(Source::bytes(document.to_string()))
}

fn user() -> Context {
    Context::new("user-123")
}

fn number(client: &Client, key: &str) -> Option<u64> {
    client.get(key, &user())
}

async fn ready(builder: ClientBuilder) -> Client {
    let client = builder.build().unwrap();
    client.wait_ready(PATIENCE).await.unwrap();
    client
}

async fn until(client: &Client, condition: impl Fn() -> bool) {
    let mut events = client.subscribe(Topic::All);
    let wait = async { while !condition() && events.recv().await.is_some() {} };
    assert!(tokio::time::timeout(PATIENCE, wait).await.is_ok(), "{:?}", client.status());
}

async fn sees(client: &Client, value: u64, state: State) {
    until(client, || (number(client, "a"), client.status().state) == (Some(value), state)).await;
}

/// Moves the runtime's clock on, in steps that are too short to look like a frozen process.
async fn skip(seconds: u64) {
    for _ in 0..seconds {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(1)).await;
        tokio::time::resume();
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

fn last_error(client: &Client) -> String {
    client.status().last_error.map(|error| error.to_string()).unwrap_or_default()
}

/// What callbacks were called with.
#[derive(Clone, Default)]
struct Calls(Arc<Mutex<Vec<String>>>);

impl Calls {
    fn push(&self, call: impl ToString) {
        self.0.lock().unwrap().push(call.to_string());
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}
