//! Opens a TCP connection, directly or through a proxy's tunnel.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use flag_repo::Error;
use http::Uri;
use http::uri::Scheme;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tower_service::Service;

use crate::options::Proxy;
use crate::{config_error, network_error};

#[derive(Clone)]
pub(crate) struct Dialer(Arc<Matcher>);

impl Dialer {
    pub(crate) fn new(proxy: &Proxy) -> Result<Self, Error> {
        let proxies = match proxy {
            Proxy::Environment => from_environment(),
            Proxy::None => Matcher::builder().build(),
            Proxy::Url(url) => {
                let proxies = Matcher::builder().https(url.as_str()).build();
                // A URL that the matcher cannot read would silently mean no proxy.
                if proxies.intercept(&Uri::from_static("https://localhost")).is_none() {
                    return Err(config_error("the proxy's URL is not valid"));
                }
                proxies
            }
        };
        Ok(Self(Arc::new(proxies)))
    }

    /// The proxy that plain HTTP to `target` is handed to.
    pub(crate) fn forwarder(&self, target: &Uri) -> Option<Intercept> {
        self.0.intercept(target).filter(|_| target.scheme() == Some(&Scheme::HTTP))
    }

    async fn dial(self, target: Uri) -> Result<TokioIo<TcpStream>, Error> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let Some(proxy) = self.0.intercept(&target) else {
            return tcp.call(target).await.map_err(network_error);
        };
        if proxy.uri().scheme() != Some(&Scheme::HTTP) {
            return Err(config_error("only http:// proxies are supported"));
        }
        if self.forwarder(&target).is_some() {
            let socket = tcp.call(proxy.uri().clone()).await;
            return socket.map_err(|error| network_error(error).at("through the proxy"));
        }
        let mut tunnel = Tunnel::new(proxy.uri().clone(), tcp);
        if let Some(credentials) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        tunnel.call(target).await.map_err(|error| network_error(error).at("through the proxy"))
    }
}

/// As curl reads them: lower case wins, an empty variable is unset, and `*` exempts every host.
fn from_environment() -> Matcher {
    let read = |name: &str| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    let either = |name: &str| read(name).or_else(|| read(&name.to_uppercase()));
    let exempt = either("no_proxy").unwrap_or_default().to_lowercase().replace(' ', ",");
    if exempt.split(',').any(|host| host == "*") {
        return Matcher::builder().build();
    }
    // Under CGI, a request's `Proxy` header arrives as HTTP_PROXY.
    let http =
        if read("REQUEST_METHOD").is_some() { read("http_proxy") } else { either("http_proxy") };
    let or_all = |proxy: Option<String>| proxy.or_else(|| either("all_proxy")).unwrap_or_default();
    let exempt: Vec<_> = exempt.split(',').filter(|host| !host.is_empty()).collect();
    Matcher::builder()
        .http(or_all(http))
        .https(or_all(either("https_proxy")))
        .no(exempt.join(","))
        .build()
}

impl Service<Uri> for Dialer {
    type Response = TokioIo<TcpStream>;
    type Error = Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Error>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        Box::pin(self.clone().dial(target))
    }
}
