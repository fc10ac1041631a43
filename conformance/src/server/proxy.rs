use anyhow::{Context, Result};
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use super::Request;

/// An HTTP proxy that tunnels to loopback, whatever host it is asked for.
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

    /// The `CONNECT` requests so far.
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
    let port: u16 = request.line.rsplit(':').next().context("no port")?.parse()?;
    log.send_modify(|requests| requests.push(request));
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    copy_bidirectional(&mut client, &mut server).await?;
    Ok(())
}
