//! An inline experiment with exposures and sticky bucketing.
//!
//! `cargo run -p flag-sdk --example experiments`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use flag_sdk::{Client, Context, Experiment, TestFlags};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let client = Client::builder()
        .source(&TestFlags::new())
        .on_exposure(|seen| {
            println!("exposure: {} in {}", seen.hash_value(), seen.experiment_key())
        })
        .sticky_bucketing()
        .build()?;

    // The weights turn round, and the user keeps the first variation.
    for weights in [[0.0, 1.0], [1.0, 0.0]] {
        let button = Experiment::builder("button", ["blue", "green"]).weights(weights).build()?;
        let outcome = client.for_user(Context::new("user-123")).await.run(&button);
        println!("{} (sticky: {})", outcome.value, outcome.sticky_bucket_used);
    }
    Ok(client.close().await?)
}
