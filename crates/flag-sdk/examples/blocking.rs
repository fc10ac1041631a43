//! A watched file in a program that has no async runtime.
//!
//! `cargo run -p flag-sdk --features blocking --example blocking -- samples/feat.json`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use flag_sdk::{Client, Context, Source};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let file = std::env::args().nth(1).ok_or("usage: blocking FLAG_FILE")?;
    let client = Client::builder().source(Source::file(file)).build_blocking()?;
    let user = Context::new("user-123").with("plan", "pro");
    println!("max-items: {}", client.get_or("max-items", &user, 0));
    Ok(client.close()?)
}
