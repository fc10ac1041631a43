//! What a URL names.

use flag_repo::{Error, ErrorKind};
use percent_encoding::percent_decode_str;
use redis::{ConnectionAddr, IntoConnectionInfo, ProtocolVersion, RedisConnectionInfo};

#[derive(Clone)]
pub(crate) struct Target {
    /// The server, the sentinels, or some nodes of the cluster.
    pub(crate) hosts: Vec<Address>,
    /// The user, the password and the database.
    pub(crate) login: RedisConnectionInfo,
    /// The login of sentinels that have their own.
    pub(crate) sentinel_login: Option<RedisConnectionInfo>,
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
        let parameters = Parameters::parse(query, is_unix)?;
        let sentinel_login = parameters.sentinel_login(&layout)?;
        if let Some(database) = parameters.database {
            if login.db() != 0 && login.db() != database {
                return Err(invalid("its path and its `db` name different databases"));
            }
            login = login.set_db(database);
        }
        Ok(Self { hosts, login, sentinel_login, layout, uses_tls, roots: None, identity: None })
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

/// What a URL's query says. It must have no parameter that would be ignored.
#[derive(Default)]
struct Parameters {
    database: Option<i64>,
    sentinel_username: Option<String>,
    sentinel_password: Option<String>,
}

impl Parameters {
    fn parse(query: &str, is_unix: bool) -> Result<Self, Error> {
        let decode = |text| match percent_decode_str(text).decode_utf8() {
            Ok(text) => Ok(Some(text.into_owned())),
            Err(_) => Err(invalid("the sentinels' login is not UTF-8")),
        };
        let mut parameters = Self::default();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("db", number)) => {
                    let number: u32 =
                        number.parse().map_err(|_| invalid("its `db` is not a number"))?;
                    parameters.database = Some(number.into());
                }
                Some(("sentinel_username", text)) => parameters.sentinel_username = decode(text)?,
                Some(("sentinel_password", text)) => parameters.sentinel_password = decode(text)?,
                Some(("protocol", _)) => {}
                Some(("user" | "pass", _)) if is_unix => {}
                // In these two cases, the parameter could be the rest of a password.
                _ if parameters.sentinel_password.is_some() => {
                    return Err(invalid(
                        "a parameter after `sentinel_password` is not known; a `&` in a password must be written `%26`",
                    ));
                }
                _ if query.contains('@') => {
                    return Err(invalid("a `?` in a password must be written `%3F`"));
                }
                _ => {
                    let name = pair.split('=').next().unwrap_or_default();
                    return Err(invalid(format_args!(
                        "the parameter {name:?} is not known; only `db`, `sentinel_username` and `sentinel_password` are"
                    )));
                }
            }
        }
        Ok(parameters)
    }

    fn sentinel_login(&self, layout: &Layout) -> Result<Option<RedisConnectionInfo>, Error> {
        let login = RedisConnectionInfo::default();
        match (&self.sentinel_username, &self.sentinel_password) {
            (None, None) => Ok(None),
            _ if !matches!(layout, Layout::Sentinel(_)) => {
                Err(invalid("`sentinel_username` and `sentinel_password` need `redis+sentinel://`"))
            }
            (Some(_), None) => Err(invalid("`sentinel_username` needs `sentinel_password`")),
            (Some(user), Some(password)) => {
                Ok(Some(login.set_username(user).set_password(password)))
            }
            (None, Some(password)) => Ok(Some(login.set_password(password))),
        }
    }
}
