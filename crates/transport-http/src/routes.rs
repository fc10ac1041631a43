//! The requests that each vendor expects.

use flag_core::Format;
use flag_repo::Error;
use http::Method;
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use crate::client::{Request, USER_AGENT};
use crate::{Audience, Endpoint, config_error};

/// An [`Endpoint`] that has been checked.
pub(crate) struct Routes {
    pub(crate) format: Format,
    pub(crate) base: Url,
    stream_base: Url,
    pub(crate) keys: Vec<String>,
    pub(crate) server_evaluated: bool,
}

impl Routes {
    pub(crate) fn new(endpoint: Endpoint) -> Result<Self, Error> {
        let Endpoint { format, url, stream_url, keys, remote_evaluation } = endpoint;
        let (base, keys) = match format {
            Format::Sentry if keys.is_empty() => split_dsn(&url)?,
            _ => (host(format, &url)?, keys.iter().map(|key| key.trim().to_owned()).collect()),
        };
        let stream_base = stream_url.map_or_else(|| Ok(base.clone()), |url| host(format, &url))?;
        // A URL would lose such a part, and the request would go to another path.
        let is_unsound = |key: &String| {
            key.split('/').any(|part| matches!(part, "" | "." | ".."))
                || key.contains(char::is_control)
        };
        if keys.iter().any(is_unsound) {
            return Err(config_error(format_args!("the {format} key is empty or malformed")));
        }
        if keys.len() > 1 && format != Format::FeatureHub {
            return Err(config_error("only FeatureHub takes several keys"));
        }
        if remote_evaluation && format != Format::GrowthBook {
            return Err(config_error("remote evaluation is for GrowthBook only"));
        }
        let server_evaluated = remote_evaluation
            || (format == Format::FeatureHub && keys.iter().any(|key| !key.contains('*')));
        Ok(Self { format, base, stream_base, keys, server_evaluated })
    }

    fn key(&self, index: usize) -> Result<&str, Error> {
        self.keys.get(index).map(String::as_str).ok_or_else(|| config_error("there is no such key"))
    }

    pub(crate) fn document(&self, key: usize, audience: &Audience) -> Result<Request, Error> {
        let key = self.key(key)?;
        let at = |path: &[&str]| Request::get(join(&self.base, path.iter().copied()));
        match self.format {
            Format::GrowthBook => Ok(match audience.text() {
                Some(body) => at(&["api", "eval", key]).json(Method::POST, body),
                None => at(&["api", "features", key]),
            }),
            Format::FeatureHub => {
                let mut request = at(&["features", ""]);
                request.url.query_pairs_mut().append_pair("apiKey", key);
                if let Some(sha) = audience.sha() {
                    request.url.query_pairs_mut().append_pair("contextSha", &sha);
                }
                request.header("x-featurehub", audience.text())
            }
            Format::Sentry => {
                let auth = format!(
                    "Sentry sentry_version=7, sentry_client={USER_AGENT}, sentry_key={key}"
                );
                let request = at(&["feature-flags", ""]).json(Method::POST, "{}");
                request.header("x-sentry-auth", Some(&auth))
            }
            _ => bearer(at(&["sdk", "v1", "datafile"]), key),
        }
    }

    pub(crate) fn stream(&self, audience: &Audience) -> Result<Request, Error> {
        let [key] = self.keys.as_slice() else {
            return Err(config_error("a stream has one key; poll for several"));
        };
        let base = &self.stream_base;
        match self.format {
            Format::GrowthBook => Ok(Request::get(join(base, ["sub", key]))),
            Format::FeatureHub => {
                Request::get(join(base, edge_path(key))).header("x-featurehub", audience.text())
            }
            Format::Feat => {
                bearer(Request::get(join(base, ["sdk", "v1", "datafile", "stream"])), key)
            }
            other => Err(config_error(format_args!("{other} has no stream; poll it"))),
        }
    }

    pub(crate) fn feature(&self, feature: &str) -> Result<Request, Error> {
        if matches!(feature, "" | "." | "..") || feature.contains(char::is_control) {
            return Err(config_error(format_args!("{feature:?} is not a feature's key")));
        }
        Ok(Request::get(join(&self.base, edge_path(self.key(0)?).chain([feature]))))
    }
}

/// The slashes in a FeatureHub key are part of the path.
fn edge_path(key: &str) -> impl Iterator<Item = &str> {
    ["features"].into_iter().chain(key.split('/'))
}

fn bearer(request: Request, key: &str) -> Result<Request, Error> {
    request.header("authorization", Some(&format!("Bearer {key}")))
}

fn join<'a>(base: &Url, segments: impl IntoIterator<Item = &'a str>) -> Url {
    let mut url = base.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
    url
}

/// The text stays out of errors, since it can hold a key.
fn parse(what: &str, text: &str) -> Result<Url, Error> {
    let mut url = Url::parse(text)
        .map_err(|error| config_error(format_args!("the {what} is not valid: {error}")))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(config_error(format_args!("the {what} must start with https:// or http://")));
    }
    let path = url.path().trim_end_matches('/').to_owned();
    url.set_path(&path);
    url.set_fragment(None);
    Ok(url)
}

fn host(format: Format, text: &str) -> Result<Url, Error> {
    let mut url = parse("URL", text)?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(config_error("the URL has a user name or password; send a header instead"));
    }
    if format == Format::Feat && url.scheme() == "http" && !is_loopback(&url) {
        return Err(config_error("feat needs an https:// URL, except on loopback"));
    }
    // FeatureHub's own SDKs take the Edge URL with or without this ending.
    if format == Format::FeatureHub
        && let Some(path) = url.path().strip_suffix("/features").map(str::to_owned)
    {
        url.set_path(&path);
    }
    Ok(url)
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

/// From `{scheme}://{key}@{host}[/prefix]/{project}`, the project's API and its key.
fn split_dsn(dsn: &str) -> Result<(Url, Vec<String>), Error> {
    let mut url = parse("DSN", dsn)?;
    let key = percent_decode_str(url.username()).decode_utf8_lossy().into_owned();
    let is_token = |c: char| c.is_ascii_graphic() && !matches!(c, ',' | '=');
    if key.is_empty() || !key.chars().all(is_token) {
        return Err(config_error("the DSN has no valid key; expected https://KEY@HOST/PROJECT"));
    }
    let path = match url.path().rsplit_once('/') {
        Some((prefix, project)) if !project.is_empty() => format!("{prefix}/api/{project}"),
        _ => return Err(config_error("the DSN has no project; expected https://KEY@HOST/PROJECT")),
    };
    url.set_path(&path);
    url.set_query(None);
    let anonymous = url.set_username("").and(url.set_password(None));
    anonymous.map_err(|()| config_error("the DSN has no host"))?;
    Ok((url, vec![key]))
}
