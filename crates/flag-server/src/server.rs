use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use flag_sdk::{Client, Value};
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::access::{Access, Secret};
use crate::changes::Changes;
use crate::events::Streams;
use crate::routes::{self, Shared};
use crate::{Handle, connections, limits};

/// The settings of a server. Finish with [`router`](Self::router) or [`serve`](Self::serve).
///
/// It has no token at first. Set one before other machines can reach it.
#[must_use]
pub struct Server {
    client: Client,
    access: Access,
    page: bool,
    streams: u32,
    records_bulk: bool,
    poll_interval: Duration,
    overrides: watch::Sender<Value>,
}

impl Server {
    /// A server of `client`'s flags.
    pub fn new(client: Client) -> Self {
        Self {
            client,
            access: Access::default(),
            page: true,
            streams: limits::STREAMS,
            records_bulk: false,
            poll_interval: Duration::from_secs(60),
            overrides: watch::Sender::default(),
        }
    }

    /// Asks for this token, as a bearer token or as `X-API-Key`. An empty one admits nobody.
    /// [`Handle::set_tokens`] takes several.
    pub fn token(self, token: &str) -> Self {
        self.access.tokens.set([token]);
        self
    }

    /// A handle that changes the tokens and announces overrides, also once the server runs.
    pub fn handle(&self) -> Handle {
        Handle { tokens: self.access.tokens.clone(), overrides: self.overrides.clone() }
    }

    /// Has the bulk route record exposures and save sticky assignments. That counts every user who
    /// fetches the flags, although they may never see the variation.
    pub fn record_bulk(self) -> Self {
        Self { records_bulk: true, ..self }
    }

    /// How often the replicas poll for flags: every 60 seconds. An event is sent once more when
    /// that has passed, since every replica then has the change.
    pub fn poll_interval(self, poll_interval: Duration) -> Self {
        Self { poll_interval, ..self }
    }

    /// Gives the page and its explanations, which show rules, a token of their own.
    pub fn page_token(mut self, token: &str) -> Self {
        self.access.page_token = Some(Secret::new(token));
        self
    }

    /// Leaves out the page and its explanations.
    pub fn without_page(self) -> Self {
        Self { page: false, ..self }
    }

    /// Lets the scripts of an origin, such as `https://shop.example`, use OFREP. `*` is any.
    /// A token is then public, so the page is off unless it has its [own](Self::page_token).
    pub fn allow_origin(mut self, origin: &str) -> Self {
        self.access.origins.push(origin.trim_end_matches('/').to_owned());
        self
    }

    /// Adds a name of this server. With no token, a request must come under such a name,
    /// `localhost` or an IP address, so that a web site cannot point its own name here.
    pub fn allow_host(mut self, name: &str) -> Self {
        self.access.add_host(name);
        self
    }

    /// Allows this many open event streams, instead of 512.
    pub fn max_streams(self, streams: u32) -> Self {
        Self { streams, ..self }
    }

    /// The routes, to nest or merge in an application's router. Its event streams end when the
    /// client is closed. Limits on connections and on slow heads are the application's to set.
    pub fn router<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        let (page, streams) = (self.page, self.streams as usize);
        routes::router(&self.share(streams), page)
    }

    /// Serves HTTP/1.1 until `shutdown` completes, then gives the requests under way ten seconds
    /// to finish. Close the client afterwards to flush its events.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        let (page, (most, streams)) = (self.page, limits::places(self.streams));
        let shared = self.share(streams);
        // This makes the routes once, and not for each request.
        let (state, router) = (Arc::clone(&shared), routes::router(&shared, page).with_state(()));
        let answer = move |request| routes::answer(Arc::clone(&state), router.clone(), request);
        let shutdown = async {
            shutdown.await;
            shared.streams.end();
        };
        connections::serve(listener, answer, most, shutdown).await;
    }

    fn share(self, streams: usize) -> Arc<Shared> {
        if self.page && self.access.page_token_is_public() {
            tracing::warn!("{}", routes::PAGE_IS_OFF);
        }
        Arc::new(Shared {
            changes: Changes::new(&self.client, self.overrides),
            streams: Streams::new(streams, self.poll_interval),
            client: self.client,
            access: self.access,
            rendered: Default::default(),
            records_bulk: self.records_bulk,
            counts: Default::default(),
        })
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("page", &self.page).finish_non_exhaustive()
    }
}
