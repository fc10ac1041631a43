//! The relay's polls beside nginx, and one change to thousands of streams.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use conformance::nginx::Nginx;
use conformance::workloads::{bulk, document};
use flag_sdk::flag_repo::MemoryRepository;
use flag_sdk::{Client, Format, Repository, Source, Update};
use flag_server::{Environment, Server};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc;

use crate::report::{Targets, row, table};
use crate::timing::Samples;
use crate::wrk::wrk;

const POLL: &str = "/api/features/key";
const ROUNDS: usize = 15;
const STREAMS: u32 = 5000;
/// It is in no document, so a reader can tell where a version ends by this one byte.
const MARK: u8 = b'~';

pub fn polls_and_streams(targets: &mut Targets) -> Result<()> {
    // Each stream has both its ends in this process.
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    let raised = rustix::process::Rlimit { current: limit.maximum, ..limit };
    rustix::process::setrlimit(rustix::process::Resource::Nofile, raised)?;

    let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    polls(&runtime, targets)?;
    streams(&runtime, targets)
}

fn start(runtime: &Runtime, document: &str) -> Result<(Arc<MemoryRepository>, SocketAddr)> {
    let (repository, _entered) = (Arc::new(MemoryRepository::new()), runtime.enter());
    repository.apply(Update::document(document))?;
    let client = Client::builder().source(Source::repository(repository.clone())).build()?;
    let server = Server::with_environments([Environment::new(client).relay("key")]);
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0"))?;
    let at = listener.local_addr()?;
    runtime.spawn(server.max_streams(STREAMS + 1).serve(listener, std::future::pending()));
    Ok((repository, at))
}

fn polls(runtime: &Runtime, targets: &mut Targets) -> Result<()> {
    let (_, ours) = start(runtime, &document(Format::GrowthBook, &bulk(350)))?;
    let (gzipped, folder) = (gzipped_body(ours)?, tempfile::tempdir()?);
    std::fs::create_dir_all(folder.path().join("api/features"))?;
    std::fs::write(folder.path().join(&POLL[1..]), &gzipped)?;
    let nginx = Nginx::gzipped_files(folder.path())?;
    let theirs = nginx.url().trim_start_matches("http://").parse()?;
    ensure!(gzipped_body(theirs)? == gzipped, "nginx serves other bytes");

    let script = format!("wrk.path, wrk.headers['accept-encoding'] = '{POLL}', 'gzip'\n");
    let mut rates = [(); 2].map(|()| Samples(Vec::new()));
    for _ in 0..ROUNDS {
        for (server, rates) in [ours, theirs].into_iter().zip(&mut rates) {
            rates.0.push(wrk(server, &script, 1)?[0]);
        }
    }
    table(&format!("350 flags, in {} bytes of gzip", gzipped.len()), &["", "The relay", "nginx"]);
    row("Requests a second", &rates);
    targets.at_least("The relay's polls: share of nginx's rate", &rates[0].per(&rates[1]), 0.7);
    Ok(())
}

fn gzipped_body(server: SocketAddr) -> Result<Vec<u8>> {
    let (mut socket, mut answer) = (TcpStream::connect(server)?, Vec::new());
    write!(socket, "GET {POLL} HTTP/1.0\r\naccept-encoding: gzip\r\n\r\n")?;
    socket.read_to_end(&mut answer)?;
    let head = answer.windows(4).position(|it| it == b"\r\n\r\n").context("there is no answer")?;
    ensure!(answer[head + 4..].starts_with(&[0x1f, 0x8b]), "the answer is not in gzip");
    Ok(answer.split_off(head + 4))
}

fn streams(runtime: &Runtime, targets: &mut Targets) -> Result<()> {
    let flags = document(Format::GrowthBook, &bulk(350));
    ensure!(!flags.as_bytes().contains(&MARK));
    let version = |number: usize| {
        let padding = "x".repeat(100_000_usize.saturating_sub(flags.len()));
        let members = flags.trim_end().strip_suffix('}').unwrap_or_default();
        format!(r#"{members},"z":"{padding}{number}{}"}}"#, char::from(MARK)).replacen(
            "\"defaultValue\":",
            &format!("\"edit\":{number},\"defaultValue\":"),
            1,
        )
    };
    let (repository, at) = start(runtime, &version(0))?;
    let readers = Builder::new_current_thread().enable_all().build()?;
    let (times, memory) = readers.block_on(async {
        let (sender, mut arrivals) = mpsc::unbounded_channel();
        let _stalled = subscribe(at).await?;
        for _ in 0..STREAMS {
            tokio::spawn(read_versions(subscribe(at).await?, sender.clone()));
            arrivals.recv().await;
        }
        let (mut times, mut memory) = (Vec::new(), Vec::new());
        for number in 1..=ROUNDS {
            let (document, began) = (version(number), Instant::now());
            repository.apply(Update::document(&document))?;
            for arrived in 0..STREAMS {
                let next = tokio::time::timeout(Duration::from_secs(30), arrivals.recv());
                next.await.context("a stream did not get the change")?;
                if arrived == STREAMS / 2 {
                    memory.push(bench::resident(process::id())?);
                }
            }
            times.push(began.elapsed().as_secs_f64());
        }
        anyhow::Ok((Samples(times), Samples(memory)))
    })?;
    let title = format!("A change of {} bytes to {STREAMS} streams", version(0).len());
    table(&title, &["", "Seconds until the last has it", "MB, with the readers"]);
    row("Beside a reader that stalls", [&times, &memory]);
    targets.at_most("A change to 5,000 streams, in seconds", &times, 2.0);
    targets.at_most("The process meanwhile, in MB", &memory, 200.0);
    Ok(())
}

async fn subscribe(at: SocketAddr) -> Result<tokio::net::TcpStream> {
    let mut socket = tokio::net::TcpStream::connect(at).await?;
    socket.write_all(b"GET /sub/key HTTP/1.1\r\nhost: localhost\r\n\r\n").await?;
    Ok(socket)
}

/// Says so whenever a version has come to its end.
async fn read_versions(
    socket: tokio::net::TcpStream,
    arrivals: mpsc::UnboundedSender<()>,
) -> Result<()> {
    loop {
        socket.readable().await?;
        // It is not held while the reader waits, so the readers add little to the memory.
        let mut buffer = [0; 64 << 10];
        match socket.try_read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(length) if buffer[..length].contains(&MARK) => arrivals.send(())?,
            Ok(_) => {}
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error.into()),
        }
    }
}
