use anyhow::{Context, Result};
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use super::Request;

/// An HTTP proxy that tunnels or forwards to loopback, whatever host it is asked for.
#[derive(Debug)]
pub struct Proxy {
    url: String,
    requests: watch::Sender<Vec<Request>>,
    task: JoinHandle<()>,
}

impl Proxy {
    /// Starts it.
    pub async fn start() -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}", listener.local_addr()?);
        let requests = watch::Sender::default();
        let log = requests.clone();
        let task = tokio::spawn(async move {
            let mut tunnels = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                tunnels.spawn(tunnel(client, log.clone()));
            }
        });
        Ok(Self { url, requests, task })
    }

    /// Its URL.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The requests so far.
    pub fn requests(&self) -> Vec<Request> {
        self.requests.borrow().clone()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn tunnel(mut client: TcpStream, log: watch::Sender<Vec<Request>>) -> Result<()> {
    let request = Request::read(&mut client).await?;
    log.send_modify(|requests| requests.push(request.clone()));
    let (method, target) = request.line.split_once(' ').context("no target")?;
    let target = target.trim_start_matches("http://");
    let (host, path) = target.split_once('/').unwrap_or((target, ""));
    let port: u16 = host.rsplit(':').next().context("no port")?.parse()?;
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    if method == "CONNECT" {
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    } else {
        let headers: String =
            request.headers.iter().map(|(name, it)| format!("{name}: {it}\r\n")).collect();
        server
            .write_all(
                format!("{method} /{path} HTTP/1.1\r\n{headers}\r\n{}", request.body).as_bytes(),
            )
            .await?;
    }
    copy_bidirectional(&mut client, &mut server).await?;
    Ok(())
}
