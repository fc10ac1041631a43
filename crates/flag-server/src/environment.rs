//! One client's flags, and who may have them.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use flag_sdk::overrides::FileOverrides;
use flag_sdk::{Client, Context};

use crate::changes::{Changes, View};
use crate::metrics::EnvironmentMetrics;
use crate::relay::feed::Feed;
use crate::rendered::Rendered;
use crate::scope::Scope;
use crate::tokens::{Secret, Token};

/// Time for the slowest replica's fetch, after its interval.
const FETCH_MARGIN: Duration = Duration::from_secs(1);

/// A client's flags, with the tokens that choose them. See [`Server::with_environments`].
///
/// Clones share their metrics and their open streams. So to change an environment's tokens, keep
/// a clone that has none, and add the new ones to that.
///
/// [`Server::with_environments`]: crate::Server::with_environments
#[derive(Clone)]
#[must_use]
pub struct Environment {
    pub(crate) state: Arc<State>,
    /// With `None`, no token has been asked for.
    pub(crate) tokens: Option<Vec<Token>>,
    /// The keys that open the rules. With none, the environment is not relayed.
    pub(crate) relay_keys: Vec<Secret>,
    file: Option<PathBuf>,
    pub(crate) attributes: Context,
    /// All its flags, as the tokens without a limit see them.
    pub(crate) whole_view: Arc<View>,
    pub(crate) records_bulk: bool,
    poll_interval: Duration,
}

/// What lasts for as long as the client is served, whatever becomes of the settings.
pub(crate) struct State {
    pub(crate) name: Option<String>,
    pub(crate) client: Client,
    pub(crate) changes: Changes,
    pub(crate) rendered: Rendered,
    pub(crate) metrics: EnvironmentMetrics,
    feed: OnceLock<Arc<Feed>>,
}

impl Environment {
    /// The environment of a server that has no other.
    pub fn new(client: Client) -> Self {
        Self::build(None, client)
    }

    /// An environment with a name, which the page, the health and the metrics show.
    pub fn named(name: &str, client: Client) -> Self {
        Self::build(Some(name), client)
    }

    fn build(name: Option<&str>, client: Client) -> Self {
        let state = State {
            name: name.map(str::to_owned),
            changes: Changes::new(&client),
            client,
            rendered: Rendered::default(),
            metrics: EnvironmentMetrics::new(name),
            feed: OnceLock::new(),
        };
        Self {
            state: Arc::new(state),
            tokens: None,
            relay_keys: Vec::new(),
            file: None,
            attributes: Context::default(),
            whole_view: Arc::new(View::new(Scope::All, &Context::default())),
            records_bulk: false,
            poll_interval: Duration::from_secs(60),
        }
    }

    /// Adds tokens that get all the flags. From then on a caller needs a token, even if there are
    /// none here. An empty one admits nobody.
    pub fn tokens(mut self, tokens: impl IntoIterator<Item: AsRef<str>>) -> Self {
        let new = tokens.into_iter().filter_map(|token| Token::new(token.as_ref(), Scope::All));
        self.tokens.get_or_insert_default().extend(new);
        self
    }

    /// Adds a token that gets only the flags whose keys match one of `patterns`, in which `*`
    /// stands for any text. The others still count as prerequisites.
    pub fn limited_token(
        mut self,
        token: &str,
        patterns: impl IntoIterator<Item: AsRef<str>>,
    ) -> Self {
        let patterns = patterns.into_iter().map(|pattern| pattern.as_ref().to_owned());
        let token = Token::new(token, Scope::Matching(patterns.collect()));
        self.tokens.get_or_insert_default().extend(token);
        self
    }

    /// Also serves the flags of the client's first source in their vendor's own protocol, to SDKs
    /// that present `key`. It can be called for several keys. One that is empty, is also a token
    /// or is in another environment opens nothing.
    ///
    /// Those SDKs get the rules and evaluate them, so the client's overrides and the
    /// environment's attributes do not reach them. GrowthBook's flags are also evaluated for any
    /// token, at `/api/eval/{token}`.
    pub fn relay(mut self, key: &str) -> Self {
        self.relay_keys.extend((!key.is_empty()).then(|| Secret::new(key)));
        self
    }

    /// Says that the client reads this file. The relay then sees to it that an edit reaches the
    /// SDKs although the file's versions stay as they were.
    pub fn edited_file(self, path: impl Into<PathBuf>) -> Self {
        Self { file: Some(path.into()), ..self }
    }

    /// Sets attributes that every user has here, whatever the caller sends.
    pub fn attributes(self, attributes: Context) -> Self {
        Self { whole_view: Arc::new(View::new(Scope::All, &attributes)), attributes, ..self }
    }

    /// See [`Server::record_bulk`](crate::Server::record_bulk).
    pub fn record_bulk(self) -> Self {
        Self { records_bulk: true, ..self }
    }

    /// See [`Server::poll_interval`](crate::Server::poll_interval).
    pub fn poll_interval(self, poll_interval: Duration) -> Self {
        Self { poll_interval, ..self }
    }

    /// See [`Handle::announce_overrides`](crate::Handle::announce_overrides).
    pub fn announce_overrides(&self, overrides: &FileOverrides) {
        self.state.changes.set_overrides(overrides.values());
    }

    pub(crate) fn client(&self) -> &Client {
        &self.state.client
    }

    /// The flags as the relay serves them, if it does.
    pub(crate) fn feed(&self) -> Option<&Arc<Feed>> {
        let start = || Feed::new(self.client().clone(), self.file.clone());
        (!self.relay_keys.is_empty()).then(|| self.state.feed.get_or_init(start))
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.state.name.as_deref()
    }

    /// By then every replica has a change that this one has announced.
    pub(crate) fn time_to_repeat(&self) -> Duration {
        // Polls are spread by up to a tenth of their interval.
        self.poll_interval.min(Duration::from_secs(86_400)).mul_f64(1.1) + FETCH_MARGIN
    }
}

impl fmt::Debug for Environment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Environment").field("name", &self.name()).finish_non_exhaustive()
    }
}
