use anyhow::{Result, ensure};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::Instant;

/// The two kinds of request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// One that accepts an event stream.
    Stream,
    /// Any other.
    Poll,
}

/// A request, as it arrived.
#[derive(Clone, Debug)]
pub struct Request {
    /// Its kind.
    pub route: Route,
    /// The method, a space, the path and the query.
    pub line: String,
    /// The headers, with names in lower case.
    pub headers: Vec<(String, String)>,
    /// The body.
    pub body: String,
    /// When it arrived, by the runtime's clock.
    pub at: Instant,
}

impl Request {
    /// A header's value.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|header| header.0 == name).map(|header| &*header.1)
    }

    /// Reads one from a connection.
    pub async fn read(socket: &mut (impl AsyncRead + Unpin)) -> Result<Self> {
        let mut bytes = Vec::with_capacity(1024);
        loop {
            ensure!(socket.read_buf(&mut bytes).await? > 0, "the client left");
            if let Some(request) = Self::parse(&bytes)? {
                return Ok(request);
            }
        }
    }

    fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let mut headers = [httparse::EMPTY_HEADER; 32];
        let mut head = httparse::Request::new(&mut headers);
        let httparse::Status::Complete(start) = head.parse(bytes)? else { return Ok(None) };
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let mut request = Self {
            route: Route::Poll,
            line: format!("{} {}", head.method.unwrap_or_default(), head.path.unwrap_or_default()),
            headers: head
                .headers
                .iter()
                .map(|it| (it.name.to_lowercase(), text(it.value)))
                .collect(),
            body: text(&bytes[start..]),
            at: Instant::now(),
        };
        if request.header("accept") == Some("text/event-stream") {
            request.route = Route::Stream;
        }
        let length: usize = request.header("content-length").unwrap_or("0").parse()?;
        Ok((bytes.len() - start >= length).then_some(request))
    }
}
