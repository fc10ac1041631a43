//! A service in a fleet: flags and sticky assignments from Redis, metrics, health and shutdown.
//!
//! `cargo run -p flag-sdk --all-features --example service -- redis://127.0.0.1 samples/growthbook.json`
//! publishes the file too. Start more without it, and ask any for `/checkout`, `/health` or `/metrics`.

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use std::time::Duration;

use axum::http::StatusCode;
use axum::routing::get;
use axum::{Extension, Router};
use flag_sdk::sticky::RedisStore;
use flag_sdk::tower::FlagsLayer;
use flag_sdk::{Client, Context, Redis, Source, TypedFlag, UserFlags};
use metrics_exporter_prometheus::PrometheusBuilder;

const CHECKOUT: TypedFlag<bool> = TypedFlag::new("checkout-v2", false);

async fn checkout(Extension(flags): Extension<UserFlags>) -> String {
    let page = if flags.is_on(&CHECKOUT) { "new" } else { "old" };
    format!("the {page} checkout, in {}\n", flags.text_or("button-colour", "blue"))
}

/// Stale flags are still served, so only having none is unhealthy.
fn health(client: &Client) -> (StatusCode, String) {
    let code =
        if client.status().has_flags() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (code, serde_json::json!(client.statuses()).to_string())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let redis = Redis::new(&arguments.next().ok_or("usage: service REDIS_URL [FLAG_FILE]")?)?;
    let source = match arguments.next() {
        Some(file) => Source::file(file).publish_to(redis.clone(), "shop"),
        None => Source::redis(redis.clone(), "shop"),
    };
    let metrics = PrometheusBuilder::new().install_recorder()?;
    let client =
        Client::builder().source(source).sticky_store(RedisStore::from(redis)).metrics().build()?;
    client.wait_ready(Duration::from_secs(10)).await?;

    let flags = FlagsLayer::new(client.clone(), |request| {
        let user = request.headers.get("x-user").and_then(|user| user.to_str().ok());
        user.map(Context::new).unwrap_or_default()
    });
    let watched = client.clone();
    let app = Router::new()
        .route("/checkout", get(checkout).layer(flags))
        .route("/health", get(async move || health(&watched)))
        .route("/metrics", get(async move || metrics.render()));

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    let interrupted = async { tokio::signal::ctrl_c().await.unwrap_or_default() };
    axum::serve(listener, app).with_graceful_shutdown(interrupted).await?;
    Ok(client.close().await?)
}
