use std::fmt;

use flag_repo::Error;
use url::Url;

use crate::config_error;
use crate::protocol::{Feat, FeatureHub, GrowthBook, Protocol, Sentry};

/// Where a vendor serves the flags, and the key to them. Its `Debug` output shows neither.
#[derive(Clone)]
pub struct Endpoint {
    pub(crate) protocol: &'static dyn Protocol,
    pub(crate) url: String,
    pub(crate) stream_url: Option<String>,
    pub(crate) keys: Vec<String>,
    pub(crate) remote_evaluation: bool,
}

impl Endpoint {
    fn new(protocol: &'static dyn Protocol, url: impl Into<String>, key: Option<String>) -> Self {
        let keys = key.into_iter().collect();
        Self { protocol, url: url.into(), stream_url: None, keys, remote_evaluation: false }
    }

    /// GrowthBook's CDN, with the client key of an SDK connection.
    pub fn growthbook(client_key: impl Into<String>) -> Self {
        Self::new(&GrowthBook, "https://cdn.growthbook.io", Some(client_key.into()))
    }

    /// A FeatureHub Edge server. For a key without a `*`, the server evaluates the flags.
    pub fn featurehub(edge_url: impl Into<String>, api_key: impl Into<String>) -> Self {
        Self::new(&FeatureHub, edge_url, Some(api_key.into()))
    }

    /// The Sentry project that a DSN names.
    pub fn sentry(dsn: impl Into<String>) -> Self {
        Self::new(&Sentry, dsn, None)
    }

    /// feat's data service, with a server key.
    pub fn feat(api_key: impl Into<String>) -> Self {
        Self::new(&Feat, "https://data-01.feat.so", Some(api_key.into()))
    }

    /// Another host, which can have a path in front of the vendor's own.
    #[must_use]
    pub fn url(self, url: impl Into<String>) -> Self {
        Self { url: url.into(), ..self }
    }

    /// A separate host for the stream.
    #[must_use]
    pub fn stream_url(self, url: impl Into<String>) -> Self {
        Self { stream_url: Some(url.into()), ..self }
    }

    /// One more FeatureHub key, whose features are added to those of the earlier ones. Several
    /// keys can be polled, but not streamed.
    #[must_use]
    pub fn additional_key(mut self, api_key: impl Into<String>) -> Self {
        self.keys.push(api_key.into());
        self
    }

    /// Has GrowthBook's proxy evaluate the flags, so that their rules stay on the server.
    #[must_use]
    pub fn remote_evaluation(self) -> Self {
        Self { remote_evaluation: true, ..self }
    }
}

/// An [`Endpoint`] that has been checked.
pub(crate) struct Routes {
    pub(crate) protocol: &'static dyn Protocol,
    pub(crate) base: Url,
    pub(crate) stream_base: Url,
    pub(crate) keys: Vec<String>,
    pub(crate) server_evaluated: bool,
}

impl Routes {
    pub(crate) fn new(endpoint: Endpoint) -> Result<Self, Error> {
        let Endpoint { protocol, url, stream_url, keys, remote_evaluation } = endpoint;
        let (base, key_in_url) = protocol.locate(&url)?;
        let keys = key_in_url.into_iter().chain(keys.iter().map(|key| key.trim().to_owned()));
        let keys: Vec<_> = keys.collect();
        let stream_base = match stream_url.filter(|_| protocol.rules().has_stream) {
            Some(url) => protocol.locate(&url)?.0,
            None => base.clone(),
        };
        // A URL would lose such a part, and the request would go to another path.
        let is_unsound = |key: &String| {
            key.split('/').any(|part| matches!(part, "" | "." | ".."))
                || key.contains(char::is_control)
        };
        if keys.iter().any(is_unsound) {
            let format = protocol.format();
            return Err(config_error(format_args!("the {format} key is empty or malformed")));
        }
        if keys.len() > 1 && !protocol.rules().several_keys {
            return Err(config_error("only FeatureHub takes several keys"));
        }
        if remote_evaluation && !protocol.rules().remote_evaluation {
            return Err(config_error("remote evaluation is for GrowthBook only"));
        }
        let server_evaluated = remote_evaluation || keys.iter().any(|it| protocol.evaluates(it));
        Ok(Self { protocol, base, stream_base, keys, server_evaluated })
    }

    pub(crate) fn key(&self, index: usize) -> Result<&str, Error> {
        self.keys.get(index).map(String::as_str).ok_or_else(|| config_error("there is no such key"))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("format", &self.protocol.format()).finish_non_exhaustive()
    }
}
