//! A web server whose handlers get the flags of the request's user.
//!
//! `cargo run -p flag-sdk --features tower --example axum -- samples/growthbook.json`, and then
//! `curl -H 'x-user: user-1' ADDRESS/checkout` with the address that it prints.

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use axum::routing::get;
use axum::{Extension, Router};
use flag_sdk::tower::FlagsLayer;
use flag_sdk::{Client, Context, Source, TypedFlag, UserFlags};

const MAX_ITEMS: TypedFlag<u32> = TypedFlag::new("max-items", 10);

async fn checkout(Extension(flags): Extension<UserFlags>) -> String {
    let page = if flags.is_on("checkout-v2") { "new" } else { "old" };
    format!("the {page} checkout, for up to {} items\n", flags.value(&MAX_ITEMS))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let file = std::env::args().nth(1).ok_or("usage: axum FLAG_FILE")?;
    let client = Client::builder().source(Source::file(file)).build()?;
    let flags = FlagsLayer::new(client, |request| {
        let user = request.headers.get("x-user").and_then(|user| user.to_str().ok());
        user.map(Context::new).unwrap_or_default()
    });

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", listener.local_addr()?);
    Ok(axum::serve(listener, Router::new().route("/checkout", get(checkout)).layer(flags)).await?)
}
