//! Opens a TCP connection, directly or through a proxy's tunnel.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};

use flag_repo::Error;
use futures_util::future::BoxFuture;
use http::Uri;
use http::uri::Scheme;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Intercept;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpStream, lookup_host};
use tower_service::Service;
use transport_core::first_to_connect;

use crate::proxies::{Proxies, port_of};
use crate::{config_error, network_error};

type Socket = TokioIo<TcpStream>;

#[derive(Clone)]
pub(crate) struct Dialer {
    /// `None` connects directly.
    proxies: Option<Arc<Proxies>>,
}

impl Dialer {
    pub(crate) fn new(proxies: Proxies) -> Self {
        Self { proxies: Some(Arc::new(proxies)) }
    }

    fn proxy(&self, target: &Uri) -> Option<Intercept> {
        self.proxies.as_ref()?.of(target)
    }

    /// The proxy that plain HTTP to `target` is handed to.
    pub(crate) fn forwarder(&self, target: &Uri) -> Option<Intercept> {
        self.proxy(target).filter(|_| target.scheme() == Some(&Scheme::HTTP))
    }

    async fn dial(self, target: Uri) -> Result<Socket, Error> {
        let Some(proxy) = self.proxy(&target) else {
            return connect(&target).await.map_err(network_error);
        };
        if proxy.uri().scheme() != Some(&Scheme::HTTP) {
            return Err(config_error("only http:// proxies are supported"));
        }
        if self.forwarder(&target).is_some() {
            let socket = connect(proxy.uri()).await;
            return socket.map_err(|error| network_error(error).at("through the proxy"));
        }
        let mut tunnel = Tunnel::new(proxy.uri().clone(), Self { proxies: None });
        if let Some(credentials) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(credentials.clone());
        }
        tunnel.call(target).await.map_err(|error| network_error(error).at("through the proxy"))
    }
}

async fn connect(target: &Uri) -> io::Result<Socket> {
    let host = target.host().unwrap_or_default().trim_matches(['[', ']']);
    let addresses = lookup_host((host, port_of(target))).await?;
    let socket = first_to_connect(addresses, TcpStream::connect).await?;
    socket.set_nodelay(true)?;
    Ok(TokioIo::new(socket))
}

impl Service<Uri> for Dialer {
    type Response = Socket;
    type Error = Error;
    type Future = BoxFuture<'static, Result<Socket, Error>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, target: Uri) -> Self::Future {
        Box::pin(self.clone().dial(target))
    }
}
