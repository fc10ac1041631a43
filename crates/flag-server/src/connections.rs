//! Accepting connections, within limits, and shutting down.

use std::convert::Infallible;
use std::io::Write;
use std::pin::pin;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::limits::{HEAD_BYTES, PATIENCE};

const BUSY: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 10\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

pub(crate) async fn serve<F: Future<Output = Response> + Send + 'static>(
    listener: TcpListener,
    answer: impl Fn(Request) -> F + Clone + Send + 'static,
    most: usize,
    shutdown: impl Future<Output = ()>,
) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(HEAD_BYTES);
    let service = service_fn(move |request: Request<Incoming>| {
        answer(request.map(Body::new)).map(Ok::<_, Infallible>)
    });
    let (graceful, mut open, mut shutdown) =
        (GracefulShutdown::new(), JoinSet::new(), pin!(shutdown));
    loop {
        let socket = tokio::select! {
            () = &mut shutdown => break,
            Some(_) = open.join_next() => continue,
            socket = accept(&listener) => socket,
        };
        if graceful.count() < most {
            open.spawn(
                graceful.watch(http.serve_connection(TokioIo::new(socket), service.clone())),
            );
        } else if let Ok(mut socket) = socket.into_std() {
            socket.write_all(BUSY).ok();
        }
    }
    drop(listener);
    if tokio::time::timeout(PATIENCE, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests did not finish within {PATIENCE:?}, and are cut off");
    }
}

async fn accept(listener: &TcpListener) -> TcpStream {
    let mut warned = false;
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                socket.set_nodelay(true).ok();
                // The kernel then drops a client that has gone, or that does not read.
                #[cfg(target_os = "linux")]
                socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(PATIENCE)).ok();
                return socket;
            }
            // Most likely no more files can be opened, until a connection closes.
            Err(error) => {
                if !std::mem::replace(&mut warned, true) {
                    tracing::warn!("cannot accept a connection: {error}");
                }
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
