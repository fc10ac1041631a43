//! Flags through the OpenFeature API.
//!
//! `cargo run -p flag-sdk --features openfeature --example openfeature -- samples/featurehub.json`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use flag_sdk::openfeature::Provider;
use flag_sdk::{Client, Source};
use open_feature::{EvaluationContext, OpenFeature};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let file = std::env::args().nth(1).ok_or("usage: openfeature FLAG_FILE")?;
    let mut api = OpenFeature::singleton_mut().await;
    api.set_provider(Provider::new(Client::builder().source(Source::file(file)).build()?)).await;

    let user = EvaluationContext::default().with_targeting_key("user-123");
    let user = user.with_custom_field("plan", "pro");
    let limit = api.create_client().get_int_value("max-items", Some(&user), None).await;
    println!("max-items: {}", limit.unwrap_or(0));
    Ok(())
}
