use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use crate::{Backoff, HttpClient, USER_AGENT};

/// How to talk to a server. [`Connector::new`](crate::Connector::new) checks the values.
#[derive(Clone)]
pub struct HttpOptions {
    pub(crate) connect_timeout: Duration,
    pub(crate) read_timeout: Duration,
    pub(crate) max_bytes: usize,
    pub(crate) user_agent: String,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) stream_headers: Vec<(String, String)>,
    /// The client's certificate chain and its key.
    pub(crate) identity: Option<(Vec<u8>, Vec<u8>)>,
    pub(crate) system_roots: bool,
    pub(crate) roots: Vec<Vec<u8>>,
    pub(crate) proxy: Proxy,
    pub(crate) backoff: Backoff,
    pub(crate) client: Option<UsersClient>,
}

/// The options only carry it, so a panic cannot leave them half changed.
pub(crate) struct UsersClient(pub(crate) AssertUnwindSafe<Arc<dyn HttpClient>>);

impl Clone for UsersClient {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(Arc::clone(&self.0)))
    }
}

#[derive(Clone)]
pub(crate) enum Proxy {
    Environment,
    None,
    Url(String),
}

impl HttpOptions {
    /// The defaults, which each setter names.
    pub fn new() -> Self {
        Self {
            connect_timeout: Duration::from_secs(10),
            read_timeout: Duration::from_secs(15),
            max_bytes: flag_core::limits::DOCUMENT_BYTES,
            user_agent: USER_AGENT.to_owned(),
            headers: Vec::new(),
            stream_headers: Vec::new(),
            identity: None,
            system_roots: true,
            roots: Vec::new(),
            proxy: Proxy::Environment,
            backoff: Backoff::default(),
            client: None,
        }
    }

    /// The longest that connecting may take, with the proxy's tunnel and TLS: 10 seconds.
    #[must_use]
    pub fn connect_timeout(self, connect_timeout: Duration) -> Self {
        Self { connect_timeout, ..self }
    }

    /// The longest silence before or within a response: 15 seconds. A whole document may take 20
    /// times as long. An open stream has its own idle timeout.
    #[must_use]
    pub fn read_timeout(self, read_timeout: Duration) -> Self {
        Self { read_timeout, ..self }
    }

    /// The largest body or event, after decompression: 64 MiB. To raise it, also raise
    /// [`ParseOptions::max_bytes`](flag_core::ParseOptions::max_bytes).
    #[must_use]
    pub fn max_bytes(self, max_bytes: usize) -> Self {
        Self { max_bytes, ..self }
    }

    /// The `User-Agent`: `flag-sdk/` and the version.
    #[must_use]
    pub fn user_agent(self, user_agent: impl Into<String>) -> Self {
        Self { user_agent: user_agent.into(), ..self }
    }

    /// Adds a header to every request. It is treated as a secret: it is never logged, and does
    /// not follow a redirect to another origin.
    #[must_use]
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Like [`header`](Self::header), for the stream alone. It replaces one of the same name.
    #[must_use]
    pub fn stream_header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.stream_headers.push((name.into(), value.into()));
        self
    }

    /// Presents this certificate chain to a server that asks for one. It and its key are PEM text.
    #[must_use]
    pub fn client_certificate(self, chain: impl Into<Vec<u8>>, key: impl Into<Vec<u8>>) -> Self {
        Self { identity: Some((chain.into(), key.into())), ..self }
    }

    /// Also trusts the certificate authorities and self-signed server certificates in this PEM text.
    #[must_use]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.roots.push(pem.into());
        self
    }

    /// Whether to trust the system's certificate authorities: yes.
    #[must_use]
    pub fn system_roots(self, system_roots: bool) -> Self {
        Self { system_roots, ..self }
    }

    /// Tunnels HTTPS through this `http://` proxy. By default `https_proxy`, `http_proxy`,
    /// `all_proxy` and `no_proxy` decide, in either letter case.
    #[must_use]
    pub fn proxy(self, url: impl Into<String>) -> Self {
        Self { proxy: Proxy::Url(url.into()), ..self }
    }

    /// Connects directly, whatever the environment says.
    #[must_use]
    pub fn no_proxy(self) -> Self {
        Self { proxy: Proxy::None, ..self }
    }

    /// The delays between attempts after a failure.
    #[must_use]
    pub fn backoff(self, backoff: Backoff) -> Self {
        Self { backoff, ..self }
    }

    /// Sends the requests through a client of your own. The proxy and the certificates are then
    /// that client's to set.
    #[must_use]
    pub fn client(self, client: impl HttpClient) -> Self {
        Self { client: Some(UsersClient(AssertUnwindSafe(Arc::new(client)))), ..self }
    }

    /// Whether something is set that only the built-in client can honour.
    pub(crate) fn sets_connection(&self) -> bool {
        matches!(self.proxy, Proxy::Url(_))
            || self.identity.is_some()
            || !self.roots.is_empty()
            || !self.system_roots
    }
}

impl Default for HttpOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for HttpOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpOptions")
            .field("connect_timeout", &self.connect_timeout)
            .field("read_timeout", &self.read_timeout)
            .field("max_bytes", &self.max_bytes)
            .field("backoff", &self.backoff)
            .finish_non_exhaustive()
    }
}
