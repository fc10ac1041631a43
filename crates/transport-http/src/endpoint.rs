use std::fmt;

use flag_core::Format;

/// Where a vendor serves the flags, and the key to them. Its `Debug` output shows neither.
#[derive(Clone)]
pub struct Endpoint {
    pub(crate) format: Format,
    pub(crate) url: String,
    pub(crate) stream_url: Option<String>,
    pub(crate) keys: Vec<String>,
    pub(crate) remote_evaluation: bool,
}

impl Endpoint {
    fn new(format: Format, url: impl Into<String>, key: Option<String>) -> Self {
        let keys = key.into_iter().collect();
        Self { format, url: url.into(), stream_url: None, keys, remote_evaluation: false }
    }

    /// GrowthBook's CDN, with the client key of an SDK connection.
    pub fn growthbook(client_key: impl Into<String>) -> Self {
        Self::new(Format::GrowthBook, "https://cdn.growthbook.io", Some(client_key.into()))
    }

    /// A FeatureHub Edge server. For a key without a `*`, the server evaluates the flags.
    pub fn featurehub(edge_url: impl Into<String>, api_key: impl Into<String>) -> Self {
        Self::new(Format::FeatureHub, edge_url, Some(api_key.into()))
    }

    /// The Sentry project that a DSN names.
    pub fn sentry(dsn: impl Into<String>) -> Self {
        Self::new(Format::Sentry, dsn, None)
    }

    /// feat's data service, with a server key.
    pub fn feat(api_key: impl Into<String>) -> Self {
        Self::new(Format::Feat, "https://data-01.feat.so", Some(api_key.into()))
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

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("format", &self.format).finish_non_exhaustive()
    }
}
