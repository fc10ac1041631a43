//! A transport of your own: each line of standard input is a flag document.
//!
//! `echo '{"banner": {"defaultValue": true}}' | cargo run -p flag-sdk --example custom_transport`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

use std::sync::Arc;
use std::time::Duration;

use flag_sdk::{Client, Context, Error, ErrorKind, Repository, Source, Transport, Update};
use tokio::io::{AsyncBufReadExt, BufReader, stdin};

struct StandardInput;

#[flag_sdk::async_trait]
impl Transport for StandardInput {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let mut lines = BufReader::new(stdin()).lines();
        let broken = |error| Error::new(ErrorKind::Network, error);
        while let Some(line) = lines.next_line().await.map_err(broken)? {
            // A bad document shows in the status, and the last good flags stay.
            repository.apply(Update::document(&line)).ok();
        }
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let client = Client::builder().source(Source::transport(StandardInput)).build()?;
    client.wait_ready(Duration::from_secs(10)).await?;
    println!("banner: {}", client.is_on("banner", &Context::new("user-123")));
    Ok(())
}
