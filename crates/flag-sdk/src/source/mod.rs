//! Where flags come from.

mod cache;
mod file;
mod handle;
pub(crate) mod inherited;
mod open;
#[cfg(feature = "redis")]
mod redis;
mod remote;
pub(crate) mod running;
pub(crate) mod test_flags;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, ParseOptions};
use flag_repo::{Repository, Transport};
use transport_core::{Backoff, Upstream, UpstreamTransport};
use transport_http::{Endpoint, HttpOptions};

/// Where a [`Client`](crate::Client) gets flags. Settings are checked when the client is built,
/// and one that does not suit the source is an error.
///
/// ```
/// use std::time::Duration;
///
/// use flag_sdk::{Mode, Source};
///
/// let source = Source::growthbook("sdk-abc123")
///     .url("https://growthbook.example.com")
///     .mode(Mode::Poll)
///     .interval(Duration::from_secs(10));
/// ```
pub struct Source {
    kind: Kind,
    name: Option<String>,
    fallback: Option<Vec<u8>>,
    parse: Option<ParseOptions>,
    decryption_key: Option<String>,
    interval: Option<Duration>,
    adopt_older_after: Option<Duration>,
    context: Option<Context>,
    repository: Option<Arc<dyn Repository>>,
    hold_updates: bool,
    cache_id: Option<String>,
    users: remote::Settings,
    #[cfg(feature = "redis")]
    writer: Option<transport_redis::Writer>,
    /// The first setting that does not suit the kind.
    misplaced: Option<&'static str>,
}

enum Kind {
    Vendor(Box<Vendor>),
    File(PathBuf),
    Bytes(Vec<u8>),
    Upstream(Box<UpstreamTransport>),
    #[cfg(feature = "redis")]
    Redis(Box<transport_redis::Reader>),
    Transport(Arc<dyn Transport>),
    Repository,
}

struct Vendor {
    endpoint: Endpoint,
    http: HttpOptions,
    mode: Mode,
    idle_timeout: Option<Duration>,
    restarts: Option<Backoff>,
}

/// How a vendor's flags are kept fresh.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Streams where the vendor offers it, and polls while the stream is down.
    #[default]
    Auto,
    /// Polls.
    Poll,
    /// Streams.
    Stream,
    /// Polls in the background when a flag is read after the interval has passed.
    Passive,
}

impl Source {
    fn new(kind: Kind) -> Self {
        Self {
            kind,
            name: None,
            fallback: None,
            parse: None,
            decryption_key: None,
            interval: None,
            adopt_older_after: None,
            context: None,
            repository: None,
            hold_updates: false,
            cache_id: None,
            users: remote::Settings::default(),
            #[cfg(feature = "redis")]
            writer: None,
            misplaced: None,
        }
    }

    /// GrowthBook's CDN, with the client key of an SDK connection.
    pub fn growthbook(client_key: impl Into<String>) -> Self {
        Endpoint::growthbook(client_key).into()
    }

    /// A FeatureHub Edge server. For a key without a `*`, the server evaluates the flags, for
    /// [`context`](Self::context).
    pub fn featurehub(edge_url: impl Into<String>, api_key: impl Into<String>) -> Self {
        Endpoint::featurehub(edge_url, api_key).into()
    }

    /// The Sentry project that a DSN names.
    pub fn sentry(dsn: impl Into<String>) -> Self {
        Endpoint::sentry(dsn).into()
    }

    /// feat's data service, with a server key.
    pub fn feat(api_key: impl Into<String>) -> Self {
        Endpoint::feat(api_key).into()
    }

    /// A file of any format. It is read when the client is built, and again when it has changed,
    /// which is checked every second.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::new(Kind::File(path.into()))
    }

    /// A document of any format that never changes. It needs no runtime.
    pub fn bytes(document: impl Into<Vec<u8>>) -> Self {
        Self::new(Kind::Bytes(document.into()))
    }

    /// A place of your own to fetch flags from. The client does the retries, the ordering and the
    /// staleness, as it does for a vendor.
    pub fn upstream(upstream: impl Upstream) -> Self {
        Self::new(Kind::Upstream(Box::new(UpstreamTransport::new(upstream))))
    }

    /// A transport of your own, which the client runs.
    pub fn transport(transport: impl Transport) -> Self {
        Self::new(Kind::Transport(Arc::new(transport)))
    }

    /// A repository that something else keeps fresh. It needs no runtime.
    pub fn repository(repository: Arc<dyn Repository>) -> Self {
        Self::new(Kind::Repository).store_in(repository)
    }

    /// The source's name in its [`Status`](crate::Status) and the log. By default it is the
    /// vendor's, or `file`, `redis`, `bytes`, `upstream`, `transport` or `repository`, numbered if it
    /// is taken.
    #[must_use]
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// A document bundled with the application. Where there is no cache it is served, as stale,
    /// until the first live answer replaces it whole.
    #[must_use]
    pub fn fallback(self, document: impl Into<Vec<u8>>) -> Self {
        Self { fallback: Some(document.into()), ..self }
    }

    /// Another host for a vendor, which can have a path in front of the vendor's own.
    #[must_use]
    pub fn url(self, url: impl Into<String>) -> Self {
        self.endpoint("url", |endpoint| endpoint.url(url))
    }

    /// A separate host for the vendor's stream.
    #[must_use]
    pub fn stream_url(self, url: impl Into<String>) -> Self {
        self.endpoint("stream_url", |endpoint| endpoint.stream_url(url))
    }

    /// One more FeatureHub key. Several keys are polled, and the earlier one wins a feature.
    #[must_use]
    pub fn additional_key(self, api_key: impl Into<String>) -> Self {
        self.endpoint("additional_key", |endpoint| endpoint.additional_key(api_key))
    }

    /// Has GrowthBook's proxy evaluate the flags, for [`context`](Self::context).
    #[must_use]
    pub fn remote_evaluation(self) -> Self {
        self.endpoint("remote_evaluation", Endpoint::remote_evaluation)
    }

    /// Timeouts, headers, certificates, the proxy and the backoff.
    #[must_use]
    pub fn http(self, options: HttpOptions) -> Self {
        self.vendor("http", |vendor| vendor.http = options)
    }

    /// Whether to stream or to poll.
    #[must_use]
    pub fn mode(self, mode: Mode) -> Self {
        self.vendor("mode", |vendor| vendor.mode = mode)
    }

    /// The silence after which a stream counts as dead: 90 seconds.
    #[must_use]
    pub fn idle_timeout(self, timeout: Duration) -> Self {
        self.vendor("idle_timeout", |vendor| vendor.idle_timeout = Some(timeout))
    }

    /// Starts a vendor's source again after each of these delays, where it would have failed or
    /// stopped for good, as after FeatureHub's 404 or 236. Meanwhile it keeps its flags and is stale.
    /// The same delays apply where one of several FeatureHub keys ends, or a stream beside polls.
    #[must_use]
    pub fn restart_when_ended(self, delays: Backoff) -> Self {
        self.vendor("restart_when_ended", |vendor| vendor.restarts = Some(delays))
    }

    /// The time between polls of a vendor or an upstream, or between checks of a file. Only
    /// FeatureHub's `max-age` overrides it.
    #[must_use]
    pub fn interval(self, interval: Duration) -> Self {
        let suits = matches!(self.kind, Kind::Vendor(_) | Kind::File(_) | Kind::Upstream(_));
        Self { interval: Some(interval), ..self.unless(!suits, "interval") }
    }

    /// How long the source must keep to an older version before it is adopted: ten minutes. Until
    /// then the client keeps its flags and is stale. Leave it longer than any cache or replica in
    /// front of the flags can lag, or that can undo a kill switch.
    ///
    /// It is for a vendor, an upstream or Redis, and for any source that is published to Redis.
    #[must_use]
    pub fn adopt_older_after(self, wait: Duration) -> Self {
        Self { adopt_older_after: Some(wait), ..self }
    }

    /// How to read documents, as for strict types. An earlier
    /// [`decryption_key`](Self::decryption_key) stays, unless these options have one too.
    #[must_use]
    pub fn parse_options(mut self, options: ParseOptions) -> Self {
        if options.has_decryption_key() {
            self.decryption_key = None;
        }
        Self { parse: Some(options), ..self }
    }

    /// The key for encrypted GrowthBook payloads: 16 bytes in base64.
    #[must_use]
    pub fn decryption_key(self, key: impl Into<String>) -> Self {
        Self { decryption_key: Some(key.into()), ..self }
    }

    /// Whom a server that evaluates the flags does it for, until
    /// [`Client::set_context`](crate::Client::set_context). Other sources send no context.
    #[must_use]
    pub fn context(self, context: Context) -> Self {
        Self { context: Some(context), ..self }
    }

    /// Where a server evaluates, for how many users and how long
    /// [`Client::for_user`](crate::Client::for_user) keeps their flags: 1,000 and 60 seconds.
    #[must_use]
    pub fn user_cache(self, users: usize, lifetime: Duration) -> Self {
        let users = remote::Settings { users, lifetime, ..self.users };
        let suits = self.kind.can_evaluate();
        Self { users, ..self.unless(!suits, "user_cache") }
    }

    /// How long `for_user` waits for such a server: 2 seconds.
    #[must_use]
    pub fn user_timeout(self, timeout: Duration) -> Self {
        let users = remote::Settings { timeout, ..self.users };
        let suits = self.kind.can_evaluate();
        Self { users, ..self.unless(!suits, "user_timeout") }
    }

    /// Catches updates after the first live one until [`Client::release`](crate::Client::release).
    #[must_use]
    pub fn hold_updates(self) -> Self {
        Self { hold_updates: true, ..self }
    }

    /// Keeps the flags in a repository of your own, which then decides how documents are read.
    #[must_use]
    pub fn store_in(self, repository: Arc<dyn Repository>) -> Self {
        Self { repository: Some(repository), ..self }
    }

    /// Tells an upstream or a transport of your own from others, so that it does not load their
    /// cache file. Without one, loading the file is warned of.
    #[must_use]
    pub fn cache_id(self, id: impl Into<String>) -> Self {
        let suits = matches!(self.kind, Kind::Upstream(_)) || self.kind.is_transport();
        Self { cache_id: Some(id.into()), ..self.unless(!suits, "cache_id") }
    }

    fn endpoint(self, setting: &'static str, change: impl FnOnce(Endpoint) -> Endpoint) -> Self {
        self.vendor(setting, |vendor| vendor.endpoint = change(vendor.endpoint.clone()))
    }

    fn vendor(mut self, setting: &'static str, change: impl FnOnce(&mut Vendor)) -> Self {
        let Kind::Vendor(vendor) = &mut self.kind else { return self.unless(true, setting) };
        change(vendor);
        self
    }

    fn unless(self, misplaced: bool, setting: &'static str) -> Self {
        Self { misplaced: self.misplaced.or(misplaced.then_some(setting)), ..self }
    }
}

impl Kind {
    /// Whether the source can be a server that evaluates the flags.
    fn can_evaluate(&self) -> bool {
        matches!(self, Self::Vendor(_) | Self::Upstream(_)) || self.is_transport()
    }

    /// Whether the source is given as a whole transport, as a Redis reader is.
    fn is_transport(&self) -> bool {
        matches!(self, Self::Transport(_)) || self.is_redis()
    }

    fn is_redis(&self) -> bool {
        match self {
            #[cfg(feature = "redis")]
            Self::Redis(_) => true,
            _ => false,
        }
    }
}

impl From<Endpoint> for Source {
    fn from(endpoint: Endpoint) -> Self {
        let (http, mode) = (HttpOptions::new(), Mode::Auto);
        let vendor = Vendor { endpoint, http, mode, idle_timeout: None, restarts: None };
        Self::new(Kind::Vendor(Box::new(vendor)))
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut source = f.debug_struct("Source");
        match &self.kind {
            Kind::Vendor(it) => source.field("endpoint", &it.endpoint).field("mode", &it.mode),
            Kind::File(path) => source.field("file", path),
            Kind::Bytes(bytes) => source.field("bytes", &bytes.len()),
            _ => &mut source,
        }
        .finish_non_exhaustive()
    }
}
