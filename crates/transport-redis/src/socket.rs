//! Sockets to Redis, which note when bytes last moved.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use flag_repo::{Error, ErrorKind};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::Instant;
use tokio_rustls::TlsConnector;
use transport_core::first_to_connect;

use crate::target::{Address, Target};
use crate::{lock, storage_error};

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// When the other end last showed that it is there.
pub(crate) type LastHeard = Arc<Mutex<Instant>>;

pub(crate) struct Socket {
    io: Box<dyn Io>,
    pub(crate) last_heard: LastHeard,
    /// Whether the last write had to wait. Only such a write shows that the other end reads.
    was_full: bool,
}

impl Socket {
    pub(crate) async fn open(target: &Target, address: &Address) -> Result<Self, Error> {
        let failed = |error: io::Error| storage_error(&error).caused_by(error);
        let io: Box<dyn Io> = match address {
            Address::Tcp(host, port) => {
                let tls = if target.uses_tls { Some(tls_connector(target)?) } else { None };
                let addresses = lookup_host((&**host, *port)).await.map_err(failed)?;
                let tcp = first_to_connect(addresses, TcpStream::connect).await.map_err(failed)?;
                tcp.set_nodelay(true).map_err(failed)?;
                match tls {
                    Some(tls) => {
                        let name = ServerName::try_from(host.clone()).map_err(storage_error)?;
                        Box::new(tls.connect(name, tcp).await.map_err(failed)?)
                    }
                    None => Box::new(tcp),
                }
            }
            #[cfg(unix)]
            Address::Unix(path) => {
                Box::new(tokio::net::UnixStream::connect(path).await.map_err(failed)?)
            }
            #[cfg(not(unix))]
            Address::Unix(_) => return Err(storage_error("this system has no Unix sockets")),
        };
        Ok(Self { io, last_heard: Arc::new(Mutex::new(Instant::now())), was_full: false })
    }
}

fn tls_connector(target: &Target) -> Result<TlsConnector, Error> {
    let invalid = |why: &dyn std::fmt::Display| Error::new(ErrorKind::Config, why).at("Redis");
    let certificates = |pem: &[u8], what: &str| {
        let all: Option<Vec<_>> = CertificateDer::pem_slice_iter(pem).map(Result::ok).collect();
        all.filter(|all| !all.is_empty())
            .ok_or_else(|| invalid(&format_args!("{what} is not PEM text")))
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &target.roots {
        Some(pem) => certificates(pem, "the root certificate")?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    #[allow(deprecated, reason = "ring has no post-quantum exchange, but needs no OpenSSL fork")]
    let ring = || Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(
        CryptoProvider::get_default().cloned().unwrap_or_else(ring),
    );
    let builder = builder.with_safe_default_protocol_versions().map_err(|error| invalid(&error))?;
    let builder = builder.with_root_certificates(roots);
    let config = match &target.identity {
        Some((chain, key)) => {
            let key = PrivateKeyDer::from_pem_slice(key)
                .map_err(|_| invalid(&"the client key is not an unencrypted PEM private key"))?;
            let chain = certificates(chain, "the client certificate")?;
            builder.with_client_auth_cert(chain, key).map_err(|error| invalid(&error))?
        }
        None => builder.with_no_client_auth(),
    };
    Ok(Arc::new(config).into())
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.io).poll_read(context, buffer);
        if read.is_ready() {
            *lock(&self.last_heard) = Instant::now();
        }
        read
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.io).poll_write(context, bytes);
        if std::mem::replace(&mut self.was_full, written.is_pending()) && written.is_ready() {
            *lock(&self.last_heard) = Instant::now();
        }
        written
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}
