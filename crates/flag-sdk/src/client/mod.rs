//! The client: its state here, and its methods by topic.

pub(crate) mod builder;
mod events;
mod lifecycle;
mod read;

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use flag_repo::{Subscription, Topic};

use self::events::{Merged, Stream};
use crate::ClientBuilder;
use crate::evaluate::Engine;
use crate::source::running::RunningSource;

/// Evaluates flags and keeps them fresh.
///
/// Clones are cheap and share everything. Evaluation is synchronous, takes no lock and cannot
/// fail. Dropping the last clone ends the client's tasks and closes its sockets;
/// [`close`](Self::close) also waits for sticky assignments to be saved.
#[derive(Clone)]
pub struct Client(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub(crate) first: RunningSource,
    pub(crate) others: Vec<RunningSource>,
    pub(crate) engine: Engine,
    merged: Option<Merged>,
    /// The event streams that have been handed out; `None` once the client is closed.
    streams: Mutex<Option<Vec<Stream>>>,
    /// The process that the client's tasks run in.
    process: u32,
    checking: OnceLock<Subscription>,
    #[cfg(feature = "metrics")]
    reporting: OnceLock<crate::task::Task>,
    /// There is one source, and an evaluation concerns nobody but the exposure callbacks.
    plain: bool,
}

impl Client {
    /// Starts a client's settings.
    pub fn builder() -> ClientBuilder {
        ClientBuilder::default()
    }

    pub(crate) fn new(
        first: RunningSource,
        others: Vec<RunningSource>,
        mut engine: Engine,
    ) -> Self {
        engine.names =
            [&first].into_iter().chain(&others).map(|source| source.name.clone()).collect();
        let merged = (!others.is_empty()).then(|| Merged::new([&first].into_iter().chain(&others)));
        let plain = others.is_empty()
            && !first.counts_reads
            && !first.server_evaluated
            && !engine.has_hooks();
        let (streams, process) = (Mutex::new(Some(Vec::new())), std::process::id());
        let client = Self(Arc::new(Inner {
            first,
            others,
            engine,
            merged,
            streams,
            process,
            plain,
            checking: OnceLock::new(),
            #[cfg(feature = "metrics")]
            reporting: OnceLock::new(),
        }));
        let inner = Arc::downgrade(&client.0);
        let tell_listeners = move || {
            if let Some(inner) = inner.upgrade() {
                Self(inner).send_status();
            }
        };
        client.0.engine.services.on_news.set(Box::new(tell_listeners)).ok();
        if !client.0.engine.interceptors.is_empty() {
            let (events, inner) = (client.subscribe(Topic::Status), Arc::downgrade(&client.0));
            let mut checked = client.check_overrides();
            let check = move |_| {
                checked = checked || inner.upgrade().is_some_and(|it| Self(it).check_overrides())
            };
            client.0.checking.set(events.listen(check)).ok();
        }
        client
    }

    /// Warns of overrides that fit no flag. Returns whether the flags were there to tell.
    fn check_overrides(&self) -> bool {
        let sources: Vec<_> = self.sources().map(|source| source.repository.snapshot()).collect();
        let loaded = sources.iter().all(|flags| flags.loaded().is_some());
        for interceptor in self.0.engine.interceptors.iter().filter(|_| loaded) {
            let misfits = crate::guarded("an interceptor", || interceptor.misfits(&sources));
            misfits.into_iter().flatten().for_each(|misfit| tracing::warn!("{misfit}"));
        }
        loaded
    }

    pub(crate) fn sources(&self) -> impl Iterator<Item = &RunningSource> {
        [&self.0.first].into_iter().chain(&self.0.others)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("status", &self.status()).finish_non_exhaustive()
    }
}
