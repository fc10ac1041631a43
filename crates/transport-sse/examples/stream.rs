//! Streaming with `flag-core`, `flag-repo` and `transport-sse` alone.
//!
//! `cargo run -p transport-sse --example stream -- GROWTHBOOK_URL CLIENT_KEY`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use std::sync::Arc;

use flag_core::Context;
use flag_repo::{Event, MemoryRepository, Repository, Topic, Transport};
use transport_sse::{Connector, Endpoint, HttpOptions, Streamer};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (url, key) =
        arguments.next().zip(arguments.next()).ok_or("usage: stream URL CLIENT_KEY")?;
    let connector = Connector::new(Endpoint::growthbook(key).url(url), HttpOptions::new())?;
    let streamer = Streamer::new(connector)?.with_polling();

    let repository = Arc::new(MemoryRepository::new());
    let mut changes = repository.subscribe(Topic::Flags);
    tokio::spawn(async move { streamer.run(repository).await });

    let user = Context::new("user-123");
    while let Some(Event::Flag(change)) = changes.recv().await {
        let result = change.flags.evaluate(&change.key, &user);
        println!("{} = {}", change.key, result.value());
    }
    Ok(())
}
