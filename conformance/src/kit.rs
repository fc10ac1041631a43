//! The transport kit, on the built-in transports and on the examples.

#[path = "../../crates/flag-sdk/examples/bucket/upstream.rs"]
mod bucket_example;
#[path = "../../crates/flag-sdk/examples/reqwest/client.rs"]
mod reqwest_example;

use std::fs;
use std::future::pending;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::Result;
use flag_sdk::{
    Client, Error, ErrorKind, Format, HttpClient, Repository, Source, Transport, UpstreamTransport,
    async_trait,
};
use object_store::local::LocalFileSystem;
use tempfile::TempDir;
use transport_poll::{Connector, Poller};
use transport_sse::Streamer;
use transport_testkit::{Fixture, Guarantee, Kit};

use crate::report::Report;
use crate::server::{PATIENCE, Server, quick};

const INTERVAL: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Subject {
    Poller,
    Streamer,
    ReqwestExample,
    File,
    BucketExample,
}

/// Runs the kit on every transport that the report wants.
pub fn run(report: &mut Report) {
    let polled = Format::ALL.iter().map(|&format| (Subject::Poller, format));
    let streamed =
        [Format::GrowthBook, Format::FeatureHub, Format::Feat].map(|it| (Subject::Streamer, it));
    let others = [Subject::ReqwestExample, Subject::File, Subject::BucketExample]
        .map(|it| (it, Format::GrowthBook));
    for (subject, format) in polled.chain(streamed).chain(others) {
        let mut kit = Kit::new().format(format).patience(PATIENCE).watch_time(INTERVAL * 10);
        if subject == Subject::File {
            kit = kit.skip(Guarantee::KeepsTheNewerVersion);
        }
        for &guarantee in Guarantee::ALL {
            let (section, name) = (format!("{format}/kit"), format!("{subject:?} {guarantee:?}"));
            if kit.checks(guarantee) {
                let check = || check(&kit, subject, format, guarantee);
                report.case((&section, &name), check, || "conformance/src/kit.rs".to_owned());
            } else {
                report.skip(&section, &name);
            }
        }
    }
}

fn check(kit: &Kit, subject: Subject, format: Format, guarantee: Guarantee) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let fixture: Box<dyn Fixture> = match subject {
            Subject::File | Subject::BucketExample => Box::new(Folder {
                subject,
                folder: TempDir::new()?,
                broken: AtomicBool::new(false),
            }),
            _ => Box::new(Vendor { subject, server: Server::start(format).await? }),
        };
        Ok(kit.check(guarantee, &*fixture).await?)
    })
}

/// The example of an HTTP client of a user's own.
pub(crate) fn reqwest_client() -> Result<impl HttpClient, Error> {
    reqwest_example::Reqwest::new(reqwest::Client::builder().no_proxy())
}

struct Vendor {
    subject: Subject,
    server: Server,
}

#[async_trait]
impl Fixture for Vendor {
    async fn start(&self) -> Result<Box<dyn Transport>, Error> {
        let mut options = quick();
        if self.subject == Subject::ReqwestExample {
            options = options.client(reqwest_client()?);
        }
        let connector = Connector::new(self.server.endpoint(), options)?;
        Ok(match self.subject {
            Subject::Poller => Box::new(Poller::new(connector).interval(INTERVAL)),
            // At the vendor's interval, only the stream can bring a change in time.
            _ => Box::new(Streamer::new(connector)?),
        })
    }

    async fn publish(&self, document: &str) -> Result<(), Error> {
        self.server.publish(document);
        Ok(())
    }

    async fn set_broken(&self, broken: bool) -> Result<(), Error> {
        self.server.set_down(broken);
        Ok(())
    }
}

/// A file that is moved out of the way for an outage.
struct Folder {
    subject: Subject,
    folder: TempDir,
    broken: AtomicBool,
}

impl Folder {
    fn path(&self, broken: bool) -> PathBuf {
        self.folder.path().join(if broken { "away.json" } else { "flags.json" })
    }
}

fn storage_error(error: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Storage, error)
}

#[async_trait]
impl Fixture for Folder {
    async fn start(&self) -> Result<Box<dyn Transport>, Error> {
        if self.subject == Subject::File {
            return Ok(Box::new(FileClient { path: self.path(false), client: OnceLock::new() }));
        }
        let store = LocalFileSystem::new_with_prefix(&self.folder).map_err(storage_error)?;
        let bucket = bucket_example::Bucket { store: Arc::new(store), path: "flags.json".into() };
        Ok(Box::new(UpstreamTransport::new(bucket).interval(INTERVAL)))
    }

    async fn publish(&self, document: &str) -> Result<(), Error> {
        // Old files are kept, so that no new one gets the number of their inode.
        let new = tempfile::NamedTempFile::new_in(&self.folder).map_err(storage_error)?;
        let link = new.path().with_extension("link");
        let (_, kept) = new.keep().map_err(storage_error)?;
        fs::write(&kept, document)
            .and_then(|()| fs::hard_link(&kept, &link))
            .map_err(storage_error)?;
        fs::rename(link, self.path(self.broken.load(Ordering::SeqCst))).map_err(storage_error)
    }

    async fn set_broken(&self, broken: bool) -> Result<(), Error> {
        self.broken.store(broken, Ordering::SeqCst);
        fs::rename(self.path(!broken), self.path(broken)).map_err(storage_error)
    }
}

/// The file source, which is reached only through a client.
struct FileClient {
    path: PathBuf,
    client: OnceLock<tokio::sync::mpsc::Sender<tokio::sync::oneshot::Sender<Result<(), Error>>>>,
}

#[async_trait]
impl Transport for FileClient {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let (sender, mut refreshes) = tokio::sync::mpsc::channel(1);
        self.client.set(sender).ok();
        // A client is not built on a file that is missing, so the application tries again.
        let client = loop {
            let source =
                Source::file(&self.path).interval(INTERVAL).store_in(Arc::clone(&repository));
            match Client::builder().source(source).build() {
                Ok(client) => break client,
                Err(_) => tokio::time::sleep(INTERVAL).await,
            }
        };
        while let Some(reply) = refreshes.recv().await {
            reply.send(client.refresh().await).ok();
        }
        pending().await
    }

    async fn refresh(&self, _: &dyn Repository) -> Result<(), Error> {
        let (reply, answer) = tokio::sync::oneshot::channel();
        let client = self.client.get().ok_or_else(|| storage_error("it has not started"))?;
        client.send(reply).await.map_err(storage_error)?;
        answer.await.map_err(storage_error)?
    }
}
