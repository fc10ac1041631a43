//! Flags from a bucket, through the `object_store` crate. A folder stands in for the bucket here;
//! for S3, build the store with `AmazonS3Builder` instead.
//!
//! `cargo run -p flag-sdk --example bucket -- samples growthbook.json`

#![allow(clippy::print_stdout, reason = "an example shows its results")]

mod upstream;

use std::sync::Arc;
use std::time::Duration;

use flag_sdk::{Client, Context, Source};
use object_store::local::LocalFileSystem;

use self::upstream::Bucket;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let (folder, name) =
        arguments.next().zip(arguments.next()).ok_or("usage: bucket FOLDER NAME")?;
    let bucket =
        Bucket { store: Arc::new(LocalFileSystem::new_with_prefix(folder)?), path: name.into() };

    let source = Source::upstream(bucket).interval(Duration::from_secs(30));
    let client = Client::builder().source(source).build()?;
    client.wait_ready(Duration::from_secs(3)).await?;
    println!(
        "max-items: {}",
        client.get_or("max-items", &Context::new("user-123").with("plan", "pro"), 0)
    );
    Ok(())
}
