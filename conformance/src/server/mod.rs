//! A scripted server for each vendor, on a loopback socket.
//!
//! Left alone it behaves as the vendor's does, with number flags that the test sets. A [`Reply`]
//! makes it misbehave once. It writes HTTP by hand, so that it can break off at any byte.

mod flags;
mod proxy;
mod reply;
mod request;
mod socket;
mod tls;
mod vendor;

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Context, Result};
use flag_sdk::{Backoff, Endpoint, Format, HttpOptions, Source};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

pub use self::flags::Flags;
pub use self::proxy::Proxy;
pub use self::reply::Reply;
pub use self::request::{Request, Route};
pub use self::tls::Authority;
pub use self::vendor::event;

/// What every key of these servers contains, so that a test can look for it in logs.
pub const SECRET: &str = "s3cr3t";
/// How long to wait for something that should happen.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// What to do to the streams that are open.
#[derive(Clone, Debug)]
pub enum Push {
    /// Write these bytes.
    Bytes(Vec<u8>),
    /// Break the connection off.
    Drop,
    /// Write nothing more, not even heartbeats, and stay connected.
    Mute,
}

#[derive(Debug, Default)]
struct State {
    flags: Flags,
    /// What is served in place of the flags.
    published: Option<String>,
    /// How a route answers while it has no script.
    habits: Vec<(Route, Reply)>,
    keeps_alive: bool,
    accepted: usize,
    most_connections: usize,
    script: VecDeque<(Route, Reply)>,
    requests: Vec<Request>,
    streams: Vec<mpsc::UnboundedSender<Push>>,
    connections: usize,
    down: bool,
    withholds_stream: bool,
    retry: Option<u64>,
}

/// A running server. Dropping it closes its sockets.
#[derive(Debug)]
pub struct Server {
    format: Format,
    url: String,
    state: watch::Sender<State>,
    task: JoinHandle<()>,
}

impl Server {
    /// Starts a server whose flag `a` is 1.
    pub async fn start(format: Format) -> Result<Self> {
        Self::listen(format, None).await
    }

    /// The same over HTTPS, with a certificate for `localhost` from `authority`.
    pub async fn start_tls(format: Format, authority: &Authority) -> Result<Self> {
        Self::listen(format, Some(authority)).await
    }

    async fn listen(format: Format, authority: Option<&Authority>) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let host = if authority.is_some() { "https://localhost" } else { "http://127.0.0.1" };
        let url = format!("{host}:{}", listener.local_addr()?.port());
        let state = watch::Sender::new(State::default());
        let tls = authority.map(Authority::acceptor);
        let task = tokio::spawn(socket::accept(listener, tls, format, state.clone()));
        let server = Self { format, url, state, task };
        server.set("a", 1);
        Ok(server)
    }

    /// Whose protocol it speaks.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The scheme, host and port.
    pub fn origin(&self) -> &str {
        &self.url
    }

    /// What a user gives as the URL, which for Sentry is the DSN.
    pub fn url(&self) -> String {
        match self.format {
            Format::Sentry => self.url.replace("://", &format!("://{}@", self.key())) + "/42",
            _ => self.url.clone(),
        }
    }

    /// The key. FeatureHub's is for client-side evaluation.
    pub fn key(&self) -> String {
        vendor::key(self.format)
    }

    /// This server as an endpoint.
    pub fn endpoint(&self) -> Endpoint {
        match self.format {
            Format::GrowthBook => Endpoint::growthbook(self.key()).url(self.url()),
            Format::FeatureHub => Endpoint::featurehub(self.url(), self.key()),
            Format::Sentry => Endpoint::sentry(self.url()),
            _ => Endpoint::feat(self.key()).url(self.url()),
        }
    }

    /// This server as a source with [`quick`] options.
    pub fn source(&self) -> Source {
        Source::from(self.endpoint()).http(quick())
    }

    /// The flags as they are now.
    pub fn flags(&self) -> Flags {
        self.state.borrow().flags.clone()
    }

    /// Changes flags as one update, where `None` deletes. Returns the event that says so, unsent.
    pub fn change(&self, changes: &[(&str, Option<u64>)]) -> Vec<u8> {
        self.state.send_modify(|state| state.flags.change(changes));
        self.flags().change_event(self.format, changes)
    }

    /// Sets a flag, and tells the streams.
    pub fn set(&self, key: &str, value: u64) {
        self.send(self.change(&[(key, Some(value))]));
    }

    /// Deletes a flag, and tells the streams.
    pub fn remove(&self, key: &str) {
        self.send(self.change(&[(key, None)]));
    }

    /// Serves any text in place of the flags, and tells the streams.
    pub fn publish(&self, document: &str) {
        self.state.send_modify(|state| state.published = Some(document.to_owned()));
        self.send(vendor::published_event(self.format, document));
    }

    /// Answers every request on `route` that has no script with `reply`.
    pub fn always(&self, route: Route, reply: Reply) {
        self.state.send_modify(|state| state.habits.insert(0, (route, reply)));
    }

    /// Keeps a connection open after a whole answer.
    pub fn keep_alive(&self) {
        self.state.send_modify(|state| state.keeps_alive = true);
    }

    /// How many connections there have been, and the most at one time.
    pub fn connections(&self) -> (usize, usize) {
        let state = self.state.borrow();
        (state.accepted, state.most_connections)
    }

    /// Writes bytes to the streams.
    pub fn send(&self, bytes: impl Into<Vec<u8>>) {
        self.push(&Push::Bytes(bytes.into()));
    }

    /// Does something to the streams.
    pub fn push(&self, push: &Push) {
        self.state.send_modify(|state| state.streams.retain(|it| it.send(push.clone()).is_ok()));
    }

    /// Answers the next request on `route` that has no earlier script with `reply`.
    pub fn script(&self, route: Route, reply: Reply) {
        self.state.send_modify(|state| state.script.push_back((route, reply)));
    }

    /// While it is down, the server closes every connection at once.
    pub fn set_down(&self, down: bool) {
        self.state.send_modify(|state| state.down = down);
        if down {
            self.push(&Push::Drop);
        }
    }

    /// Leaves GrowthBook's `x-sse-support` out.
    pub fn withhold_stream(&self) {
        self.state.send_modify(|state| state.withholds_stream = true);
    }

    /// Changes the `retry:` that GrowthBook's stream opens with, from 10 seconds.
    pub fn set_retry(&self, milliseconds: u64) {
        self.state.send_modify(|state| state.retry = Some(milliseconds));
    }

    /// Puts other flags in the place of these, as a restored database does, and tells nobody.
    pub fn restore(&self, flags: Flags) {
        self.state.send_modify(|state| state.flags = flags);
    }

    /// The requests on `route` so far.
    pub fn requests(&self, route: Route) -> Vec<Request> {
        self.state.borrow().requests.iter().filter(|it| it.route == route).cloned().collect()
    }

    /// Waits for the request on `route` with this index, from 0.
    pub async fn request(&self, route: Route, index: usize) -> Result<Request> {
        let arrived = |state: &State| state.requests.iter().filter(|it| it.route == route).count();
        let waited = self.until(|state| arrived(state) > index).await;
        waited.with_context(|| format!("{route:?} request {index} did not come"))?;
        Ok(self.requests(route).swap_remove(index))
    }

    /// Waits until no client is connected.
    pub async fn deserted(&self) -> Result<()> {
        self.until(|state| state.connections == 0).await.context("a connection stays open")
    }

    async fn until(&self, condition: impl FnMut(&State) -> bool) -> Result<()> {
        tokio::time::timeout(PATIENCE, self.state.subscribe().wait_for(condition)).await??;
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Options that retry within milliseconds and use no proxy.
pub fn quick() -> HttpOptions {
    let backoff = Backoff::new(Duration::from_millis(5), Duration::from_millis(40));
    HttpOptions::new().no_proxy().backoff(backoff)
}
