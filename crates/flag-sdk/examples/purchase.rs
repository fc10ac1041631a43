//! An experiment from assignment to purchase. GrowthBook joins the two by the user's id.
//!
//! `cargo run -p flag-sdk --features ingestor --example purchase -- INGESTOR_URL CLIENT_KEY`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use flag_sdk::delivery::{Delivery, Ingestor};
use flag_sdk::{Client, Context, Experiment, HttpOptions, TestFlags};
use serde_json::json;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (url, key) = arguments.next().zip(arguments.next()).ok_or("give a URL and a key")?;
    let client = Client::builder()
        .source(&TestFlags::new())
        .sticky_bucketing()
        .deliver(Delivery::new(Ingestor::at(url, key, HttpOptions::new())?))
        .build()?;
    let button = Experiment::builder("button", ["blue", "green"]).build()?;

    // One request shows the button. That assigns the user, and records an exposure.
    let visit = client.for_user(Context::new("user-123")).await;
    println!("the button is {}", visit.run(&button).value);

    // A later request takes the payment.
    let checkout = client.for_user(Context::new("user-123")).await;
    checkout.log_event("Purchase", json!({"total": 49.5}));

    // This sends what still waits.
    Ok(client.close().await?)
}
