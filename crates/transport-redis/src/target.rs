//! What a URL names, and connecting to it.

use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClientBuilder;
use redis::cluster_async::ClusterConnection;
use redis::sentinel::{SentinelClientBuilder, SentinelServerType};
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisResult,
    TlsCertificates, TlsMode,
};

pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection that is silent for this long is given up.
pub(crate) const RESPONSE_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(crate) struct Target {
    first: ConnectionInfo,
    others: Vec<ConnectionInfo>,
    layout: Layout,
    pub(crate) roots: Option<Vec<u8>>,
}

#[derive(Clone)]
enum Layout {
    Single,
    Cluster,
    /// With the name of the primary.
    Sentinel(String),
}

#[derive(Clone)]
pub(crate) enum Link {
    Node(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Target {
    /// The URL stays out of errors, since it can hold a password.
    pub(crate) fn parse(url: &str) -> Result<Self, Error> {
        let invalid = |why: &dyn std::fmt::Display| {
            Error::new(ErrorKind::Config, format_args!("the Redis URL is not valid: {why}"))
        };
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let Some((scheme, layout @ ("cluster" | "sentinel"))) = scheme.split_once('+') else {
            let first = url.into_connection_info().map_err(|error| invalid(&error))?;
            return Ok(Self { first, others: Vec::new(), layout: Layout::Single, roots: None });
        };
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let (layout, database) = match (layout, path.split_once('/').unwrap_or((path, ""))) {
            ("cluster", _) => (Layout::Cluster, path),
            (_, ("", _)) => return Err(invalid(&"it needs the primary's name as its path")),
            (_, (name, database)) => (Layout::Sentinel(name.to_owned()), database),
        };
        let node = |host| format!("{scheme}://{login}{host}/{database}").into_connection_info();
        let nodes: RedisResult<Vec<_>> = hosts.split(',').map(node).collect();
        let mut others = nodes.map_err(|error| invalid(&error))?;
        let first = others.pop().ok_or_else(|| invalid(&"it has no host"))?;
        Ok(Self { first, others, layout, roots: None })
    }

    fn nodes(&self) -> impl Iterator<Item = &ConnectionInfo> {
        [&self.first].into_iter().chain(&self.others)
    }

    fn is_secure(&self) -> bool {
        matches!(self.first.addr(), ConnectionAddr::TcpTls { .. })
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        let root_cert = self.roots.clone().filter(|_| self.is_secure());
        root_cert.is_some().then_some(TlsCertificates { client_tls: None, root_cert })
    }

    pub(crate) async fn connect(&self) -> RedisResult<Link> {
        self.choose_cryptography();
        if let Layout::Cluster = self.layout {
            let builder = ClusterClientBuilder::new(self.nodes().cloned())
                .connection_timeout(CONNECT_TIMEOUT)
                .response_timeout(RESPONSE_TIMEOUT)
                .retries(3);
            let client = self
                .certificates()
                .into_iter()
                .fold(builder, ClusterClientBuilder::certs)
                .build()?;
            return client.get_async_connection().await.map(Link::Cluster);
        }
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(CONNECT_TIMEOUT))
            .set_response_timeout(Some(RESPONSE_TIMEOUT));
        self.node(0)
            .await?
            .get_multiplexed_async_connection_with_config(&config)
            .await
            .map(Link::Node)
    }

    /// The redis crate takes the process's provider, and panics if it cannot tell which.
    fn choose_cryptography(&self) {
        if self.is_secure() && rustls::crypto::CryptoProvider::get_default().is_none() {
            #[allow(
                deprecated,
                reason = "ring has no post-quantum exchange, but needs no OpenSSL fork"
            )]
            rustls::crypto::ring::default_provider().install_default().ok();
        }
    }

    /// The primary, or in a cluster the node whose `turn` it is.
    pub(crate) async fn node(&self, turn: usize) -> RedisResult<Client> {
        self.choose_cryptography();
        let Layout::Sentinel(name) = &self.layout else {
            let node =
                self.nodes().nth(turn % (self.others.len() + 1)).unwrap_or(&self.first).clone();
            return match self.certificates() {
                Some(certificates) => Client::build_with_tls(node, certificates),
                None => Client::open(node),
            };
        };
        // Sentinels can have the primary's password, or none.
        let open = async |login| self.sentinels(name, login)?.build()?.async_get_client().await;
        match open(false).await {
            Err(_) if self.first.redis_settings().password().is_some() => open(true).await,
            found => found,
        }
    }

    fn sentinels(&self, name: &str, login: bool) -> RedisResult<SentinelClientBuilder> {
        let (hosts, settings) =
            (self.nodes().map(|it| it.addr().clone()), self.first.redis_settings());
        let mut it = SentinelClientBuilder::new(hosts, name, SentinelServerType::Master)?
            .set_client_to_redis_db(settings.db());
        if let Some(user) = settings.username() {
            it = it.set_client_to_redis_username(user);
            it = if login { it.set_client_to_sentinel_username(user) } else { it };
        }
        if let Some(password) = settings.password() {
            it = it.set_client_to_redis_password(password);
            it = if login { it.set_client_to_sentinel_password(password) } else { it };
        }
        if self.is_secure() {
            it = it.set_client_to_redis_tls_mode(TlsMode::Secure);
        }
        if let Some(roots) = self.certificates() {
            it = it
                .set_client_to_redis_certificates(roots.clone())
                .set_client_to_sentinel_certificates(roots);
        }
        Ok(it)
    }
}
