//! The transport kit, on the built-in transports, also behind our relay, and on the examples.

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
    Client, Error, ErrorKind, Format, HttpClient, Mode, Repository, Source, Transport,
    UpstreamTransport, async_trait,
};
use object_store::local::LocalFileSystem;
use tempfile::TempDir;
use transport_poll::{Connector, Poller};
use transport_sse::Streamer;
use transport_testkit::{Fixture, Guarantee, Kit};

use crate::relay::Relay as Link;
use crate::relayed::Relayed;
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
    PollerBehindRelay,
    StreamerBehindRelay,
}

impl Subject {
    fn transport(self, connector: Connector) -> Result<Box<dyn Transport>, Error> {
        Ok(match self {
            Self::Poller | Self::PollerBehindRelay => {
                Box::new(Poller::new(connector).interval(INTERVAL))
            }
            // At the vendor's interval, only the stream can bring a change in time.
            _ => Box::new(Streamer::new(connector)?),
        })
    }
}

/// Runs the kit on every transport that the report wants.
pub fn run(report: &mut Report) {
    let polled = Format::ALL
        .iter()
        .flat_map(|&it| [(Subject::Poller, it), (Subject::PollerBehindRelay, it)]);
    let streamed = [Format::GrowthBook, Format::FeatureHub, Format::Feat]
        .into_iter()
        .flat_map(|it| [(Subject::Streamer, it), (Subject::StreamerBehindRelay, it)]);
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
            Subject::PollerBehindRelay | Subject::StreamerBehindRelay => Box::new(BehindRelay {
                subject,
                origin: Server::start(format).await?,
                // A relay whose source is down still answers a refresh, so here the link to it breaks.
                breaks_link: guarantee == Guarantee::Refreshes,
                relay: OnceLock::new(),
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
        self.subject.transport(Connector::new(self.server.endpoint(), options)?)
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

/// The kit's changes and outages are those of the origin, which only the relay sees.
struct BehindRelay {
    subject: Subject,
    origin: Server,
    breaks_link: bool,
    /// It starts with the transport, so that it has no flags if the origin is down by then.
    relay: OnceLock<(Relayed, Link)>,
}

#[async_trait]
impl Fixture for BehindRelay {
    async fn start(&self) -> Result<Box<dyn Transport>, Error> {
        let source = self.origin.source().mode(Mode::Poll).interval(INTERVAL);
        let relay = Relayed::start(source).await.map_err(storage_error)?;
        let link = Link::to(relay.port).await.map_err(storage_error)?;
        let endpoint = Relayed::endpoint(self.origin.format(), link.port);
        self.relay.get_or_init(|| (relay, link));
        self.subject.transport(Connector::new(endpoint, quick())?)
    }

    async fn publish(&self, document: &str) -> Result<(), Error> {
        self.origin.publish(document);
        if let Some((relay, _)) = self.relay.get() {
            // It fails for a document that is meant to be unreadable.
            relay.client.refresh().await.ok();
        }
        Ok(())
    }

    async fn set_broken(&self, broken: bool) -> Result<(), Error> {
        match self.relay.get().filter(|_| self.breaks_link) {
            Some((_, link)) => link.set(|settings| settings.broken = broken),
            None => self.origin.set_down(broken),
        }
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
