use std::fmt;
use std::sync::Arc;

use axum::Router;
use flag_sdk::Client;
use tokio::net::TcpListener;

use crate::access::{Access, Secret};
use crate::changes::Changes;
use crate::routes::{self, Shared};
use crate::{connections, limits};

/// The settings of a server. Finish with [`router`](Self::router) or [`serve`](Self::serve).
///
/// It has no token at first. Set one before other machines can reach it.
#[must_use]
pub struct Server {
    client: Client,
    access: Access,
    page: bool,
    streams: u32,
}

impl Server {
    /// A server of `client`'s flags.
    pub fn new(client: Client) -> Self {
        Self { client, access: Access::default(), page: true, streams: limits::STREAMS }
    }

    /// Asks for this token, as a bearer token or as `X-API-Key`. An empty one admits nobody.
    pub fn token(mut self, token: &str) -> Self {
        self.access.set_token(token);
        self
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
        let page = self.page;
        routes::router(&self.share(), page)
    }

    /// Serves HTTP/1.1 until `shutdown` completes, then gives the requests under way ten seconds
    /// to finish. Close the client afterwards to flush its events.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        let (page, most) = (self.page, limits::CONNECTIONS.saturating_add(self.streams as usize));
        let shared = self.share();
        // This makes the routes once, and not for each request.
        let (state, router) = (Arc::clone(&shared), routes::router(&shared, page).with_state(()));
        let answer = move |request| routes::answer(Arc::clone(&state), router.clone(), request);
        let shutdown = async {
            shutdown.await;
            shared.changes.end_streams();
        };
        connections::serve(listener, answer, most, shutdown).await;
    }

    fn share(self) -> Arc<Shared> {
        let Self { client, access, streams, .. } = self;
        let changes = Changes::new(&client, streams);
        Arc::new(Shared { client, access, changes, counts: Default::default() })
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("page", &self.page).finish_non_exhaustive()
    }
}
