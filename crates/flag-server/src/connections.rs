//! Accepting connections, within limits, and shutting down.

use std::convert::Infallible;
use std::error::Error as _;
use std::io::{self, Write};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::alarm::Alarm;
use crate::limits::{HEAD_BYTES, PATIENCE, PROBE_PATIENCE, PROBES};
use crate::refusal::Cause;
use crate::shared::Shared;
use crate::socket::{Phase, Socket};

const BUSY: &[u8] =
    b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 10\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

pub(crate) async fn serve<F: Future<Output = Response> + Send + 'static>(
    shared: &Arc<Shared>,
    listener: TcpListener,
    answer: impl Fn(Request) -> F + Clone + Send + 'static,
    most: usize,
    shutdown: impl Future<Output = ()>,
) {
    let mut http = http1::Builder::new();
    http.header_read_timeout(None).max_buf_size(HEAD_BYTES);
    let (graceful, mut shutdown) = (GracefulShutdown::new(), pin!(shutdown));
    let (mut open, mut probes) = (JoinSet::new(), JoinSet::new());
    let address = listener.local_addr().map_or("the server".to_owned(), |it| it.to_string());
    let (full, cannot_accept) = (Alarm::default(), Alarm::default());
    loop {
        let stream = tokio::select! {
            biased;
            () = &mut shutdown => break,
            Some(_) = open.join_next() => {
                if full.clear_if_room(open.len(), most) {
                    tracing::info!("there is room for connections to {address} again");
                }
                continue;
            }
            Some(_) = probes.join_next() => continue,
            stream = accept(&listener, &cannot_accept) => stream,
        };
        let is_full = open.len() >= most;
        if is_full && full.raise() {
            tracing::warn!(
                "the connections to {address} are full at {most}, so further ones get 503"
            );
        }
        if is_full && probes.len() >= PROBES {
            shared.count_refusal(Cause::ConnectionsFull);
            if let Ok(mut stream) = stream.into_std() {
                stream.write_all(BUSY).ok();
            }
            continue;
        }
        let (answer, phase) = (answer.clone(), Phase::default());
        let ending = Ending { shared: Arc::clone(shared), phase: phase.clone() };
        let shared = Arc::clone(shared);
        let socket = TokioIo::new(Socket::new(stream, phase.clone()));
        let service = service_fn(move |request: Request<Incoming>| {
            phase.head_is_read();
            let answering = match refusal(&request, is_full) {
                Some((cause, response)) => {
                    shared.count_refusal(cause);
                    Err(response)
                }
                // The future is large, and would otherwise be copied at each step on its way.
                None => Ok(Box::pin(answer(request.map(Body::new)))),
            };
            let phase = phase.clone();
            async move {
                let response = match answering {
                    Ok(answering) => answering.await,
                    Err(refusal) => refusal,
                };
                phase.answer_is_ready();
                Ok::<_, Infallible>(response)
            }
        });
        if is_full {
            let connection = http.clone().keep_alive(false).serve_connection(socket, service);
            probes.spawn(tokio::time::timeout(PROBE_PATIENCE, ending.after(connection)));
        } else {
            open.spawn(ending.after(graceful.watch(http.serve_connection(socket, service))));
        }
    }
    drop(listener);
    if tokio::time::timeout(PATIENCE, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests did not finish within {PATIENCE:?}, and are cut off");
    }
}

/// Counts a request that ended its connection before it reached a handler.
struct Ending {
    shared: Arc<Shared>,
    phase: Phase,
}

impl Ending {
    async fn after(self, connection: impl Future<Output = hyper::Result<()>>) {
        let Err(error) = connection.await else { return };
        let io_error = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
        let has_timed_out = io_error.is_some_and(|it| it.kind() == io::ErrorKind::TimedOut);
        let cause = if error.is_parse_too_large() {
            Cause::TooLarge
        } else if error.is_parse() {
            Cause::BadRequest
        } else if has_timed_out && self.phase.is_reading_head() {
            Cause::Timeout
        } else {
            return;
        };
        self.shared.count_refusal(cause);
    }
}

/// A server that `is_full` answers only for its health.
fn refusal(request: &Request<Incoming>, is_full: bool) -> Option<(Cause, Response)> {
    if is_full && !matches!(request.uri().path(), "/health" | "/health/live") {
        let busy = (Cause::ConnectionsFull.status(), [(header::RETRY_AFTER, "10")]);
        return Some((Cause::ConnectionsFull, busy.into_response()));
    }
    // `hyper` checks its limit only between reads, and one read can bring much more.
    let headers =
        request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let too_large = (StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, [(header::CONNECTION, "close")]);
    (target + headers.sum::<usize>() > HEAD_BYTES)
        .then(|| (Cause::TooLarge, too_large.into_response()))
}

async fn accept(listener: &TcpListener, failing: &Alarm) -> TcpStream {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => {
                if failing.clear() {
                    tracing::info!("connections are accepted again");
                }
                socket.set_nodelay(true).ok();
                // The kernel then drops a client that has gone, or that does not read.
                #[cfg(target_os = "linux")]
                socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(PATIENCE)).ok();
                return socket;
            }
            // Most likely no more files can be opened, until a connection closes.
            Err(error) => {
                if failing.raise() {
                    tracing::warn!("cannot accept a connection: {error}");
                }
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}
