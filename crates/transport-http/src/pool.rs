//! The built-in HTTP/1.1 client, which keeps connections for reuse.
//!
//! A connection has no task of its own. Whoever reads from it drives it, so dropping a response
//! closes its socket at once, and nothing outlives its owner.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use flag_repo::{Error, ErrorKind};
use futures_util::{FutureExt, StreamExt, stream};
use http::{StatusCode, Uri, header};
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use tokio::time::Instant;
use tower_service::Service;

use crate::dial::Dialer;
use crate::proxies::Proxies;
use crate::request::Request;
use crate::{HttpBody, HttpOptions, config_error, lock, network_error, tls, within};

/// How long a connection takes new requests. By then its name can lead elsewhere, or a firewall
/// can have forgotten it, which would cost a request its whole timeout.
pub(crate) const LONGEST_USE: Duration = Duration::from_secs(60);
const MOST_IDLE: usize = 128;

/// The idle connections, the most recent last.
type Idle = Mutex<Vec<Connection>>;

pub(crate) struct Pool {
    dialer: Dialer,
    connector: HttpsConnector<Dialer>,
    connect_timeout: Duration,
    read_timeout: Duration,
    idle: Arc<Idle>,
}

struct Connection {
    origin: String,
    sender: SendRequest<Full<Bytes>>,
    io: Io,
    opened: Instant,
    /// The wall clock also goes on while the machine is suspended.
    opened_at: SystemTime,
}

/// It is `None` once the connection has closed.
struct Io(Option<Pin<Box<dyn Future<Output = hyper::Result<()>> + Send>>>);

impl Io {
    async fn drive<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| {
            // hyper passes a connection's error on to the request or body that it affects.
            self.0.take_if(|io| io.as_mut().poll(context).is_ready());
            work.as_mut().poll(context)
        })
        .await
    }
}

impl Connection {
    fn is_usable(&mut self) -> bool {
        let age = self.opened.elapsed().max(self.opened_at.elapsed().unwrap_or_default());
        age < LONGEST_USE
            && matches!(self.io.drive(self.sender.ready()).now_or_never(), Some(Ok(())))
    }

    fn keep(mut self, idle: &Weak<Idle>) {
        if let Some(idle) = idle.upgrade()
            && self.is_usable()
        {
            let mut idle = lock(&idle);
            if idle.len() >= MOST_IDLE {
                idle.remove(0);
            }
            idle.push(self);
        }
    }
}

impl Pool {
    pub(crate) fn new(options: &HttpOptions) -> Result<Self, Error> {
        let dialer = Dialer::new(Proxies::new(&options.proxy)?);
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls::config(options)?)
            .https_or_http()
            .enable_http1()
            .wrap_connector(dialer.clone());
        let HttpOptions { connect_timeout, read_timeout, .. } = *options;
        Ok(Self { dialer, connector, connect_timeout, read_timeout, idle: Arc::default() })
    }

    pub(crate) fn close_idle(&self) {
        lock(&self.idle).clear();
    }

    pub(crate) async fn send(
        &self,
        request: &Request,
        origin: &str,
    ) -> Result<http::Response<HttpBody>, Error> {
        let target = Uri::try_from(origin).map_err(config_error)?;
        let proxy = self.dialer.forwarder(&target);
        let mut message = request.to_http(proxy.is_some()).map_err(config_error)?;
        if let Some(credentials) = proxy.as_ref().and_then(|proxy| proxy.basic_auth()) {
            message.headers_mut().insert(header::PROXY_AUTHORIZATION, credentials.clone());
        }
        if let Some(connection) = self.take_idle(origin) {
            match self.exchange(connection, message.clone()).await {
                // The server closed the connection just as we used it.
                Err(error) if error.kind() == ErrorKind::Network => {}
                // The others can have died in the same way.
                Err(error) => {
                    self.close_idle();
                    return Err(error);
                }
                answer => return answer,
            }
        }
        self.exchange(self.connect(target, origin).await?, message).await
    }

    fn take_idle(&self, origin: &str) -> Option<Connection> {
        let mut idle = lock(&self.idle);
        idle.retain_mut(Connection::is_usable);
        let newest = idle.iter().rposition(|connection| connection.origin == origin)?;
        Some(idle.remove(newest))
    }

    async fn connect(&self, target: Uri, origin: &str) -> Result<Connection, Error> {
        let connect = async { self.connector.clone().call(target).await.map_err(network_error) };
        let socket = within(self.connect_timeout, "connection", connect).await?;
        let (sender, io) = http1::handshake(socket).await.map_err(network_error)?;
        let io = Io(Some(Box::pin(io)));
        let (opened, opened_at) = (Instant::now(), SystemTime::now());
        Ok(Connection { origin: origin.to_owned(), sender, io, opened, opened_at })
    }

    async fn exchange(
        &self,
        mut connection: Connection,
        message: http::Request<Bytes>,
    ) -> Result<http::Response<HttpBody>, Error> {
        let answer = connection.sender.send_request(message.map(Full::new));
        let answer = async { connection.io.drive(answer).await.map_err(network_error) };
        let answer = within(self.read_timeout, "response", answer).await?;
        let is_kept = !blames_replica(answer.status());
        let idle = if is_kept { Arc::downgrade(&self.idle) } else { Weak::new() };
        Ok(answer.map(|body| pieces(body, connection, idle)))
    }
}

/// Whether another replica could do better. One in the middle of a deploy answers 404.
pub(crate) fn blames_replica(status: StatusCode) -> bool {
    status.is_server_error() || status == StatusCode::NOT_FOUND
}

/// The connection goes back to the pool once the body has been read to its end.
fn pieces(body: Incoming, connection: Connection, idle: Weak<Idle>) -> HttpBody {
    if body.is_end_stream() {
        connection.keep(&idle);
        return stream::empty().boxed();
    }
    let next = async |(mut body, mut connection, idle): (Incoming, Connection, Weak<Idle>)| {
        let Some(frame) = connection.io.drive(body.frame()).await else {
            connection.keep(&idle);
            return Ok(None);
        };
        let data = frame.map_err(network_error)?.into_data().unwrap_or_default();
        Ok(Some((data, (body, connection, idle))))
    };
    stream::try_unfold((body, connection, idle), next).boxed()
}
