use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use flag_sdk::Client;
use tokio::net::TcpListener;

use crate::access::Reach;
use crate::directory::Directory;
use crate::metrics::RequestMetrics;
use crate::shared::{Shared, SharedAccess};
use crate::streams::Streams;
use crate::tokens::Secret;
use crate::{Environment, Handle, connections, limits, routes};

/// The settings of a server. Finish with [`router`](Self::router), [`serve`](Self::serve) or
/// [`serve_with_admin`](Self::serve_with_admin).
///
/// It has no token at first. Set one before other machines can reach it.
#[must_use]
pub struct Server {
    pub(crate) access: SharedAccess,
    has_page: bool,
    streams: u32,
}

impl Server {
    /// A server of `client`'s flags.
    pub fn new(client: Client) -> Self {
        Self::with_environments([Environment::new(client)])
    }

    /// A server of several clients' flags, in which a caller's token chooses the environment. One
    /// that is in two admits nobody. The methods here that set tokens or bear on flags apply to
    /// the first environment.
    ///
    /// Where environments have names or tokens have limits, the page and the metrics need the
    /// [page's token](Self::page_token) or an [admin address](Self::serve_with_admin).
    ///
    /// ```
    /// use flag_sdk::TestFlags;
    /// use flag_server::{Environment, Server};
    ///
    /// let (production, staging) = (TestFlags::new().client(), TestFlags::new().client());
    /// let server = Server::with_environments([
    ///     Environment::named("production", production).limited_token("public-token", ["web-*"]),
    ///     Environment::named("staging", staging).tokens(["staging-token"]),
    /// ]);
    /// ```
    pub fn with_environments(environments: impl IntoIterator<Item = Environment>) -> Self {
        let (access, directory) = (SharedAccess::default(), Directory::new(environments));
        access.change(|access| access.directory = Arc::new(directory));
        Self { access, has_page: true, streams: limits::STREAMS }
    }

    /// Asks for this token, as a bearer token or as `X-API-Key`. An empty one admits nobody.
    /// [`Handle::set_tokens`] takes several.
    pub fn token(self, token: &str) -> Self {
        self.handle().set_tokens([token]);
        self
    }

    /// A handle that changes the tokens and announces overrides, also once the server runs.
    pub fn handle(&self) -> Handle {
        Handle { access: self.access.clone() }
    }

    /// Has the bulk route record exposures and save sticky assignments. That counts every user who
    /// fetches the flags, although they may never see the variation.
    pub fn record_bulk(self) -> Self {
        self.access.change(|access| access.change_environment(Environment::record_bulk));
        self
    }

    /// How often the replicas poll for flags: every 60 seconds. An event is sent once more when
    /// that has passed, since every replica then has the change.
    pub fn poll_interval(self, poll_interval: Duration) -> Self {
        self.access
            .change(|access| access.change_environment(|it| it.poll_interval(poll_interval)));
        self
    }

    /// Gives the page and its explanations, which show rules, a token of their own.
    pub fn page_token(self, token: &str) -> Self {
        self.access.change(|access| access.page_token = Some(Secret::new(token)));
        self
    }

    /// Leaves out the page and its explanations.
    pub fn without_page(self) -> Self {
        Self { has_page: false, ..self }
    }

    /// Lets the scripts of an origin, such as `https://shop.example`, use OFREP. `*` is any.
    /// A token is then public, so the page is off unless it has its [own](Self::page_token).
    pub fn allow_origin(self, origin: &str) -> Self {
        self.access.change(|access| access.origins.push(origin.trim_end_matches('/').to_owned()));
        self
    }

    /// Adds a name of this server. With no token, a request must come under such a name,
    /// `localhost` or an IP address, so that a web site cannot point its own name here.
    pub fn allow_host(self, name: &str) -> Self {
        self.access.change(|access| access.add_host(name));
        self
    }

    /// Allows this many open event streams, instead of 512.
    pub fn max_streams(self, streams: u32) -> Self {
        Self { streams, ..self }
    }

    /// The routes, to nest or merge in an application's router. Its event streams end when the
    /// client is closed. Limits on connections and on slow heads are the application's to set.
    pub fn router<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        let streams = self.streams as usize;
        routes::public(&self.share(streams))
    }

    /// Serves HTTP/1.1 until `shutdown` completes, then gives the requests under way ten seconds
    /// to finish. Close the client afterwards to flush its events.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        self.run(listener, None, shutdown).await;
    }

    /// Like [`serve`](Self::serve), but the page, `/metrics` and the details of `/health` are on
    /// `admin` alone, where the callers' tokens open nothing.
    ///
    /// If other machines can reach `admin`, all three need the [page's token](Self::page_token).
    /// On loopback only the page does, and only if it has one.
    pub async fn serve_with_admin(
        self,
        listener: TcpListener,
        admin: TcpListener,
        shutdown: impl Future<Output = ()>,
    ) {
        self.access.change(|access| access.admin = Some(reach(&admin)));
        if reach(&admin) == Reach::OtherMachines && self.access.get().page_token.is_none() {
            tracing::warn!(
                "the admin address admits nobody, since it is not loopback and there is no page token"
            );
        }
        self.run(listener, Some(admin), shutdown).await;
    }

    async fn run(
        self,
        listener: TcpListener,
        admin: Option<TcpListener>,
        shutdown: impl Future<Output = ()>,
    ) {
        self.warn_of_shared_token(admin.as_ref().unwrap_or(&listener));
        let (most, streams) = limits::places(self.streams, admin.is_some());
        let shared = &self.share(streams);
        let shutdown = async {
            shutdown.await;
            shared.streams.end();
        };
        let serve_public = async {
            let (state, router) =
                (Arc::clone(shared), routes::alone(routes::public(shared), shared));
            let answer =
                move |request| routes::answer_public(Arc::clone(&state), router.clone(), request);
            connections::serve(shared, listener, answer, most, shutdown).await;
        };
        let serve_admin = async {
            let Some(admin) = admin else { return };
            let router = routes::alone(routes::admin(shared), shared);
            let answer = move |request| routes::answer(router.clone(), request);
            let shutdown = shared.streams.ended();
            connections::serve(shared, admin, answer, limits::ADMIN_CONNECTIONS, shutdown).await;
        };
        tokio::join!(serve_public, serve_admin);
    }

    fn warn_of_shared_token(&self, page: &TcpListener) {
        let access = self.access.get();
        let is_on = self.has_page && access.why_page_is_off().is_none();
        if is_on && access.page_shares_a_token() && reach(page) == Reach::OtherMachines {
            tracing::warn!(
                "one token opens both the flags and the page, whose rules can name customers; \
                 move the page with --admin-listen, and give it a --page-token of its own"
            );
        }
    }

    fn share(self, streams: usize) -> Arc<Shared> {
        if self.has_page
            && let Some(why) = self.access.get().why_page_is_off()
        {
            tracing::warn!("{why}");
        }
        Arc::new(Shared {
            access: self.access,
            has_page: self.has_page,
            streams: Streams::new(streams),
            metrics: RequestMetrics::new(None),
        })
    }
}

fn reach(listener: &TcpListener) -> Reach {
    match listener.local_addr() {
        Ok(address) if address.ip().to_canonical().is_loopback() => Reach::ThisMachine,
        _ => Reach::OtherMachines,
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("page", &self.has_page).finish_non_exhaustive()
    }
}
