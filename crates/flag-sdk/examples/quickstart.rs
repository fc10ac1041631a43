//! A live client with a cache file.
//!
//! `cargo run -p flag-sdk --example quickstart -- GROWTHBOOK_URL CLIENT_KEY`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use std::time::Duration;

use flag_sdk::{Client, Context, Source};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (url, key) = arguments.next().zip(arguments.next()).ok_or("usage: quickstart URL KEY")?;
    let client = Client::builder()
        .source(Source::growthbook(key).url(url))
        .cache_file("flags.cache")
        .build()?;
    client.wait_ready(Duration::from_secs(10)).await?;

    let user = Context::new("user-123").with("plan", "pro");
    for (key, details) in client.all_flags(&user) {
        println!("{key} = {} ({})", details.value, details.reason);
    }
    Ok(client.close().await?)
}
