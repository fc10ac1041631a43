//! The vendor's requests, sent through `reqwest`. For HTTPS, enable one of its TLS features.
//!
//! `cargo run -p flag-sdk --example reqwest -- GROWTHBOOK_URL CLIENT_KEY`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

mod client;

use std::time::Duration;

use flag_sdk::{Client, Context, HttpOptions, Source};

use self::client::Reqwest;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (url, key) =
        arguments.next().zip(arguments.next()).ok_or("usage: reqwest URL CLIENT_KEY")?;
    let http = HttpOptions::new().client(Reqwest::new(reqwest::Client::builder())?);

    let client = Client::builder().source(Source::growthbook(key).url(url).http(http)).build()?;
    client.wait_ready(Duration::from_secs(3)).await?;
    client.for_each_flag(&Context::new("user-123"), |key, result| {
        println!("{key} = {}", result.value())
    });
    Ok(())
}
