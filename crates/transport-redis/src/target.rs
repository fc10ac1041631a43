//! What a URL names.

use flag_repo::{Error, ErrorKind};
use redis::{ConnectionAddr, IntoConnectionInfo, ProtocolVersion, RedisConnectionInfo};

/// The parameters that a URL can have. One for a Unix socket can also have `user` and `pass`.
const PARAMETERS: [&str; 2] = ["db", "protocol"];

#[derive(Clone)]
pub(crate) struct Target {
    /// The server, the sentinels, or some nodes of the cluster.
    pub(crate) hosts: Vec<Address>,
    /// The user, the password and the database.
    pub(crate) login: RedisConnectionInfo,
    pub(crate) layout: Layout,
    pub(crate) uses_tls: bool,
    /// In PEM, as is the identity's chain and its key.
    pub(crate) roots: Option<Vec<u8>>,
    pub(crate) identity: Option<(Vec<u8>, Vec<u8>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Layout {
    Single,
    Cluster,
    /// With the name of the primary.
    Sentinel(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Address {
    Tcp(String, u16),
    Unix(std::path::PathBuf),
}

/// The URL stays out of errors, since it can hold a password.
fn invalid(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Config, format_args!("the Redis URL is not valid: {why}"))
}

impl Target {
    pub(crate) fn parse(url: &str) -> Result<Self, Error> {
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (scheme, rest) = base.split_once("://").unwrap_or_default();
        let (layout, urls) = match scheme.split_once('+') {
            Some((scheme, layout @ ("cluster" | "sentinel"))) => split_hosts(scheme, layout, rest)?,
            _ => (Layout::Single, vec![url.to_owned()]),
        };
        let (mut hosts, mut login, mut uses_tls) =
            (Vec::new(), RedisConnectionInfo::default(), false);
        for url in urls {
            // TLS is set up here, so the `redis` crate is built without it and refuses its schemes.
            let secure = url.strip_prefix("rediss://").or(url.strip_prefix("valkeys://"));
            uses_tls = secure.is_some();
            let plain = secure.map_or(url.clone(), |rest| format!("redis://{rest}"));
            let node = plain.into_connection_info().map_err(invalid)?;
            hosts.push(match node.addr().clone() {
                ConnectionAddr::Tcp(host, port) => Address::Tcp(host, port),
                ConnectionAddr::Unix(path) => Address::Unix(path),
                _ => return Err(invalid("it has an unknown kind of address")),
            });
            // Nothing here depends on the protocol's version, so one serves for all.
            login = node.redis_settings().clone().set_protocol(ProtocolVersion::RESP2);
        }
        let is_unix = matches!(hosts.first(), Some(Address::Unix(_)));
        if let Some(database) = database_in(query, is_unix)? {
            if login.db() != 0 && login.db() != database {
                return Err(invalid("its path and its `db` name different databases"));
            }
            login = login.set_db(database);
        }
        Ok(Self { hosts, login, layout, uses_tls, roots: None, identity: None })
    }

    /// Tells this Redis from others. It holds no password, and is the same in every release.
    pub(crate) fn identity(&self) -> String {
        let name = |address: &Address| match address {
            Address::Tcp(host, port) => format!("{}:{port}", host.to_lowercase()),
            Address::Unix(path) => path.display().to_string(),
        };
        let mut hosts: Vec<_> = self.hosts.iter().map(name).collect();
        hosts.sort();
        let primary = if let Layout::Sentinel(name) = &self.layout { name } else { "" };
        format!("{}/{primary}/{}", hosts.join(","), self.login.db())
    }
}

/// A URL of its own for each host of a list.
fn split_hosts(scheme: &str, layout: &str, rest: &str) -> Result<(Layout, Vec<String>), Error> {
    let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
    let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    let (layout, database) = match (layout, path.split_once('/').unwrap_or((path, ""))) {
        ("cluster", _) => (Layout::Cluster, path),
        (_, ("", _)) => return Err(invalid("it needs the primary's name as its path")),
        (_, (name, database)) => (Layout::Sentinel(name.to_owned()), database),
    };
    let urls = hosts.split(',').map(|host| format!("{scheme}://{login}{host}/{database}"));
    Ok((layout, urls.collect()))
}

/// The `db` of a query, which must have no parameter that would be ignored.
fn database_in(query: &str, is_unix: bool) -> Result<Option<i64>, Error> {
    let mut database = None;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=') {
            Some(("db", number)) => {
                let number: u32 =
                    number.parse().map_err(|_| invalid("its `db` is not a number"))?;
                database = Some(number.into());
            }
            Some((name, _)) if PARAMETERS.contains(&name) => {}
            Some(("user" | "pass", _)) if is_unix => {}
            // After a `?` in a password, this would be the rest of the password.
            _ if query.contains('@') => {
                return Err(invalid("a `?` in a password must be written `%3F`"));
            }
            _ => {
                let name = pair.split('=').next().unwrap_or_default();
                return Err(invalid(format_args!(
                    "the parameter {name:?} is not known; only `db` is"
                )));
            }
        }
    }
    Ok(database)
}
