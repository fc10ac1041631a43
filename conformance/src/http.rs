//! A plain HTTP client, for testing our own server. It can send half a request.

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// One connection.
#[derive(Debug)]
pub struct Connection {
    socket: TcpStream,
    unread: Vec<u8>,
}

/// A whole response.
#[derive(Debug)]
pub struct Response {
    /// Its status.
    pub status: u16,
    /// Its body.
    pub body: String,
    head: String,
}

impl Connection {
    /// Sends the head of a request such as `GET /`, with more `headers`, and no body yet.
    pub async fn begin(server: SocketAddr, request: &str, headers: &[&str]) -> Result<Self> {
        let mut head = format!("{request} HTTP/1.1\r\nconnection: close\r\n");
        if !headers.iter().any(|it| it.starts_with("host:")) {
            head += &format!("host: {server}\r\n");
        }
        head.extend(headers.iter().map(|header| format!("{header}\r\n")));
        let mut connection = Self::open(server).await?;
        connection.send(&(head + "\r\n")).await?;
        Ok(connection)
    }

    /// Connects, and sends nothing.
    pub async fn open(server: SocketAddr) -> Result<Self> {
        Ok(Self { socket: TcpStream::connect(server).await?, unread: Vec::new() })
    }

    /// Sends more.
    pub async fn send(&mut self, text: &str) -> Result<()> {
        Ok(self.socket.write_all(text.as_bytes()).await?)
    }

    /// Reads up to and including `end`.
    pub async fn until(&mut self, end: &str) -> Result<String> {
        loop {
            if let Some(at) = self.unread.windows(end.len()).position(|it| it == end.as_bytes()) {
                return Ok(String::from_utf8(self.unread.drain(..at + end.len()).collect())?);
            }
            let more = self.socket.read_buf(&mut self.unread);
            let more = tokio::time::timeout(crate::server::PATIENCE, more).await??;
            ensure!(more > 0, "no {end:?} in {:?}", String::from_utf8_lossy(&self.unread));
        }
    }

    /// Reads until the server closes the connection.
    pub async fn rest(mut self) -> Result<String> {
        self.socket.read_to_end(&mut self.unread).await?;
        Ok(String::from_utf8(self.unread)?)
    }

    /// Reads the rest as a response.
    pub async fn response(self) -> Result<Response> {
        let text = self.rest().await?;
        let (head, body) = text.split_once("\r\n\r\n").context("no response")?;
        let status = head.split(' ').nth(1).context("no status")?.parse()?;
        Ok(Response { status, body: body.to_owned(), head: head.to_owned() })
    }
}

impl Response {
    /// The value of the header with this name, in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The body, or null if it is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }
}

/// Sends a request such as `POST /`.
pub async fn ask(
    server: SocketAddr,
    request: &str,
    headers: &[&str],
    body: &str,
) -> Result<Response> {
    let length = format!("content-length: {}", body.len());
    let mut connection =
        Connection::begin(server, request, &[headers, &[&length]].concat()).await?;
    connection.send(body).await?;
    connection.response().await
}

/// Asks OFREP for a flag, or for all of them.
pub async fn evaluate(server: SocketAddr, flag: Option<&str>, context: Value) -> Result<Response> {
    let path = flag.map(|flag| format!("/{flag}")).unwrap_or_default();
    let body = json!({"context": context}).to_string();
    ask(server, &format!("POST /ofrep/v1/evaluate/flags{path}"), &[], &body).await
}
