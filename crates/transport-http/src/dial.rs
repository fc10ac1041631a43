//! Opens a TCP connection, directly or through a proxy's tunnel.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use flag_repo::Error;
use http::Uri;
use http::uri::Scheme;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Matcher;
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
            Proxy::Environment => Matcher::from_env(),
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

    async fn dial(self, target: Uri) -> Result<TokioIo<TcpStream>, Error> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let secure = target.scheme() == Some(&Scheme::HTTPS);
        let Some(proxy) = self.0.intercept(&target).filter(|_| secure) else {
            return tcp.call(target).await.map_err(|error| network_error(&error));
        };
        if proxy.uri().scheme() != Some(&Scheme::HTTP) {
            return Err(config_error("only http:// proxies are supported"));
        }
        let tunnel = Tunnel::new(proxy.uri().clone(), tcp);
        let mut tunnel = proxy.basic_auth().cloned().into_iter().fold(tunnel, Tunnel::with_auth);
        tunnel.call(target).await.map_err(|error| network_error(&error).at("through the proxy"))
    }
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
