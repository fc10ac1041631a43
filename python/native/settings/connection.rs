//! The settings of HTTP and Redis connections.
//!
//! The crates check a connection's settings all at once. Here that is done after each argument, so
//! that the error can name it.

use flag_sdk::{Backoff, Endpoint, Error, HttpOptions, Redis};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use transport_http::Connector;

use super::arguments::{
    Arguments, CONTENT, Kind, POSITIVE_SECONDS, SWITCH, TEXT, content, pair, seconds, text,
};

pub(super) const BACKOFF: Kind<Backoff> = Kind {
    expected: "the first and the longest delay, in seconds",
    read: |it| {
        let [first, longest] = pair(it)?;
        let (first, longest) = (seconds(&first)?, seconds(&longest)?);
        (first <= longest).then(|| Backoff::new(first, longest))
    },
};
const HEADERS: Kind<Vec<(String, String)>> = Kind {
    expected: "a dict from str to str",
    read: |it| {
        let headers = it.cast_exact::<PyDict>().ok()?;
        headers.iter().map(|(name, value)| Some((text(&name)?, text(&value)?))).collect()
    },
};
const IDENTITY: Kind<(Vec<u8>, Vec<u8>)> = Kind {
    expected: "a certificate chain and its key, each as PEM text or a Path",
    read: |it| {
        let [chain, key] = pair(it)?;
        Some((content(&chain)?, content(&key)?))
    },
};

/// Options that cost nothing to check.
fn plain_options() -> HttpOptions {
    HttpOptions::new().system_roots(false).no_proxy()
}

/// The endpoint, unless the argument `name` has made it invalid.
pub(super) fn checked(
    given: &Arguments<'_>,
    name: &str,
    endpoint: Endpoint,
) -> Result<Endpoint, Error> {
    Connector::new(endpoint.clone(), plain_options()).map_err(|why| given.error(name, why))?;
    Ok(endpoint)
}

/// Fails if the endpoint has no stream, which the argument `name` asks for.
pub(super) fn check_stream(
    given: &Arguments<'_>,
    name: &str,
    endpoint: &Endpoint,
) -> Result<(), Error> {
    let connector = Connector::new(endpoint.clone(), plain_options())?;
    connector.check_stream().map(drop).map_err(|why| given.error(name, why))
}

/// Takes an argument that `set` passes to the options, and checks it alone.
fn take_checked<T: Clone>(
    given: &mut Arguments<'_>,
    name: &str,
    kind: Kind<T>,
    set: impl FnOnce(HttpOptions, T) -> HttpOptions,
) -> Result<Option<T>, Error> {
    let Some(value) = given.take(name, kind)? else { return Ok(None) };
    // A connector does not connect until it is used.
    Connector::new(Endpoint::growthbook("key"), set(plain_options(), value.clone()))
        .map_err(|why| given.error(name, why))?;
    Ok(Some(value))
}

fn apply_checked<T: Clone>(
    given: &mut Arguments<'_>,
    options: HttpOptions,
    name: &str,
    kind: Kind<T>,
    set: impl Fn(HttpOptions, T) -> HttpOptions,
) -> Result<HttpOptions, Error> {
    Ok(match take_checked(given, name, kind, &set)? {
        Some(value) => set(options, value),
        None => options,
    })
}

fn with_identity(options: HttpOptions, (chain, key): (Vec<u8>, Vec<u8>)) -> HttpOptions {
    options.client_certificate(chain, key)
}

fn with_headers(mut options: HttpOptions, headers: Vec<(String, String)>) -> HttpOptions {
    for (name, value) in headers {
        options = options.header(name, value);
    }
    options
}

fn with_stream_headers(mut options: HttpOptions, headers: Vec<(String, String)>) -> HttpOptions {
    for (name, value) in headers {
        options = options.stream_header(name, value);
    }
    options
}

/// Takes the argument `http`.
pub(super) fn http(owner: &mut Arguments<'_>) -> Result<HttpOptions, Error> {
    let mut http = HttpOptions::new();
    let Some(mut arguments) = owner.take_nested("http", "HttpOptions")? else { return Ok(http) };
    let given = &mut arguments;
    http = given.apply(http, "connect_timeout", POSITIVE_SECONDS, HttpOptions::connect_timeout)?;
    http = given.apply(http, "read_timeout", POSITIVE_SECONDS, HttpOptions::read_timeout)?;
    http = given.apply(http, "backoff", BACKOFF, HttpOptions::backoff)?;
    http = given.apply(http, "system_roots", SWITCH, HttpOptions::system_roots)?;
    http = apply_checked(given, http, "user_agent", TEXT, HttpOptions::user_agent)?;
    http = apply_checked(given, http, "headers", HEADERS, with_headers)?;
    http = apply_checked(given, http, "stream_headers", HEADERS, with_stream_headers)?;
    http =
        apply_checked(given, http, "root_certificates", CONTENT, HttpOptions::root_certificates)?;
    http = apply_checked(given, http, "client_certificate", IDENTITY, with_identity)?;

    let proxy = take_checked(given, "proxy", TEXT, HttpOptions::proxy)?;
    let is_direct = given.take("no_proxy", SWITCH)? == Some(true);
    http = match (proxy, is_direct) {
        (Some(_), true) => return Err(given.error("no_proxy", "it cannot be set beside `proxy`")),
        (Some(url), false) => http.proxy(url),
        (None, true) => http.no_proxy(),
        (None, false) => http,
    };
    arguments.finish()?;
    Ok(http)
}

/// `value` is a URL or a `Redis`, and is what `owner` has under `name`.
pub(super) fn redis(
    value: Option<&Bound<'_, PyAny>>,
    owner: &Arguments<'_>,
    name: &str,
) -> Result<Redis, Error> {
    if let Some(url) = value.and_then(text) {
        return Redis::new(&url).map_err(|why| owner.error(name, why));
    }
    let given = value.and_then(|value| Arguments::of_one("Redis", value));
    let mut given = given.ok_or_else(|| owner.must_be(name, "a Redis URL, or a Redis"))?;
    let url = given.require("url", TEXT)?;
    let mut redis = Redis::new(&url).map_err(|why| given.error("url", why))?;
    // Redis reads its certificates only when it connects. HTTP reads the same forms.
    let set_roots = HttpOptions::root_certificates;
    if let Some(roots) = take_checked(&mut given, "root_certificates", CONTENT, set_roots)? {
        redis = redis.root_certificates(roots);
    }
    let identity = take_checked(&mut given, "client_certificate", IDENTITY, with_identity)?;
    if let Some((chain, key)) = identity {
        redis = redis.client_certificate(chain, key);
    }
    given.finish()?;
    Ok(redis)
}
