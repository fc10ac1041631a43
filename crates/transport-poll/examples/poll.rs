//! Polling with `flag-core`, `flag-repo` and `transport-poll` alone.
//!
//! `cargo run -p transport-poll --example poll -- GROWTHBOOK_URL CLIENT_KEY`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use std::sync::Arc;

use flag_core::Context;
use flag_repo::{Event, MemoryRepository, Repository, Topic, Transport};
use transport_poll::{Connector, Endpoint, HttpOptions, Poller};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (url, key) = arguments.next().zip(arguments.next()).ok_or("usage: poll URL CLIENT_KEY")?;
    let endpoint = Endpoint::growthbook(key).url(url);
    let poller = Poller::new(Connector::new(endpoint, HttpOptions::new())?);

    let repository = Arc::new(MemoryRepository::new());
    let mut events = repository.subscribe(Topic::All);
    tokio::spawn(async move { poller.run(repository).await });

    let user = Context::new("user-123");
    while let Some(event) = events.recv().await {
        match event {
            Event::Flag(it) => {
                println!("{} = {}", it.key, it.flags.evaluate(&it.key, &user).value())
            }
            Event::Status(status) => {
                println!("{}, last error: {:?}", status.state, status.last_error)
            }
            _ => {}
        }
    }
    Ok(())
}
