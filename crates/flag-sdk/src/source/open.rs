//! From a source's settings to a running source.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Format, Inputs, ParseOptions};
use flag_repo::{
    Applied, Description, Error, MemoryRepository, Repository, Rollback, Transport, Update,
};
use transport_core::UpstreamTransport;
use transport_http::Connector;
use transport_poll::Poller;
use transport_sse::Streamer;

use super::cache::{Cache, CacheIds};
use super::file::FlagFile;
use super::inherited::ParentSource;
use super::remote::UserFlagCache;
use super::running::RunningSource;
use super::{Kind, Mode, Source, Vendor};
use crate::config_error;

const FALLBACK: &str = "the fallback";

/// What a source of any kind comes down to.
#[derive(Default)]
struct Parts {
    transport: Option<Arc<dyn Transport>>,
    /// A file that is read before the transport starts.
    file: Option<FlagFile>,
    /// A document that never changes.
    document: Option<Vec<u8>>,
}

impl Source {
    /// `earlier` are the client's sources so far.
    pub(crate) fn open(
        self,
        inputs: &Inputs,
        cache: Option<PathBuf>,
        parent: Option<&ParentSource>,
        earlier: &[RunningSource],
    ) -> Result<RunningSource, Error> {
        self.check()?;
        let mut parse = self.parse.unwrap_or_default();
        if let Some(key) = self.decryption_key {
            parse = parse.decryption_key(key);
        }
        parse.check().map_err(config_error)?;
        if let Kind::File(_) = self.kind {
            parse = parse.lenient(true);
        }
        let kind_name = self.kind.name();
        let is_raw_transport = self.kind.is_transport();
        let wait = self.adopt_older_after.unwrap_or(Rollback::USUAL_WAIT);
        let Parts { transport, file, document } =
            self.kind.into_parts(self.interval, wait, &parse, cache.as_deref())?;

        let context = self.context.unwrap_or_default();
        let server_evaluated =
            transport.as_ref().is_some_and(|it| it.set_context(&context, inputs));
        let description = transport.as_ref().map(Transport::describe).unwrap_or_default();
        let name = self.name.unwrap_or_else(|| {
            unused_name(description.name.as_deref().unwrap_or(kind_name), earlier)
        });
        let own_parser = self.repository.is_none().then_some(&parse);
        let mut source = match self.repository {
            Some(repository) => RunningSource::new(name, repository),
            None => {
                let own = Arc::new(MemoryRepository::with_options(parse.clone()).named(&name));
                if let Some(parent) = parent {
                    parent.pass_on(&own, &description, &context);
                }
                let mut source = RunningSource::new(name, own.clone());
                source.own_repository = transport.is_some().then_some(own);
                source
            }
        };
        let repository = Arc::clone(&source.repository);

        if let Some(path) = cache.filter(|_| transport.is_some()) {
            let whom = server_evaluated.then_some(&context);
            let ids = cache_ids(self.cache_id, &description, is_raw_transport, whom);
            source.cache = Some(Cache::open(path, ids, &repository));
        }
        if let Some(document) = document {
            repository.apply(Update::replacement(&document))?;
        }
        let unread = file.and_then(|file| file.load_into(&*repository).err());
        if let Some(fallback) = &self.fallback {
            fall_back(fallback, description.format, &*repository, own_parser)?;
        }
        if let Some(error) = unread.filter(|_| !repository.status().has_flags()) {
            return Err(error);
        }
        if self.hold_updates {
            repository.hold_updates(true);
        }
        if let Some(transport) = &transport {
            source.counts_reads = !description.ignores_reads;
            source.users =
                UserFlagCache::new(transport, &description, parse, self.users, &repository);
        }
        source.context.store(context.into());
        (source.transport, source.description) = (transport, description);
        source.server_evaluated = server_evaluated;
        #[cfg(feature = "redis")]
        if let Some(writer) = self.writer {
            source.publish(writer.adopt_older_after(wait))?;
        }
        source.start()
    }

    fn check(&self) -> Result<(), Error> {
        if let Some(setting) = self.misplaced {
            return Err(config_error(format_args!("`{setting}` does not apply to this source")));
        }
        if self.adopt_older_after.is_some() && !self.can_adopt() {
            return Err(config_error("`adopt_older_after` does not apply to this source"));
        }
        let sets_parsing = self.parse.is_some() || self.decryption_key.is_some();
        if sets_parsing && self.repository.is_some() {
            return Err(config_error("give the parse options to your repository, not its source"));
        }
        Ok(())
    }

    /// Whether any part of the source follows the rule for versions that go back.
    fn can_adopt(&self) -> bool {
        #[cfg(feature = "redis")]
        if self.writer.is_some() {
            return true;
        }
        matches!(self.kind, Kind::Vendor(_) | Kind::Upstream(_)) || self.kind.is_redis()
    }
}

fn unused_name(usual: &str, earlier: &[RunningSource]) -> String {
    let taken = earlier.iter().any(|source| source.name == usual);
    if taken { format!("{usual}-{}", earlier.len() + 1) } else { usual.to_owned() }
}

/// `whom` is the context that a server evaluates the flags for.
fn cache_ids(
    chosen: Option<String>,
    description: &Description,
    is_raw_transport: bool,
    whom: Option<&Context>,
) -> CacheIds {
    let id_of = |name: &str| serde_json::json!(["transport", name, whom]).to_string();
    match (chosen, &description.cache_id) {
        (Some(chosen), _) => CacheIds { own: id_of(&chosen), ambiguous: Vec::new() },
        (None, None) => CacheIds { own: id_of(""), ambiguous: vec![id_of("")] },
        (None, Some(own)) => {
            let former = description.former_cache_id.as_deref();
            // Files of version 1 also have the empty id for a transport that now has its own.
            let ambiguous =
                former.into_iter().chain(is_raw_transport.then_some("")).map(id_of).collect();
            CacheIds { own: own.clone(), ambiguous }
        }
    }
}

/// `own_parser` is how the repository reads documents, unless it is the user's.
fn fall_back(
    document: &[u8],
    format: Option<Format>,
    repository: &dyn Repository,
    own_parser: Option<&ParseOptions>,
) -> Result<(), Error> {
    let mut update = Update::fallback(document).with_origin(FALLBACK);
    update.format = format;
    if let (Applied::Outdated, Some(options)) = (repository.apply(update)?, own_parser) {
        // It is not needed today, and must not turn out to be bad on the day that it is.
        let options = match format {
            Some(format) => options.clone().format(format),
            None => options.clone(),
        };
        options.parse(document).map_err(|error| Error::from(error).at(FALLBACK))?;
    }
    Ok(())
}

impl Kind {
    /// The source's name, unless its transport has one.
    fn name(&self) -> &'static str {
        match self {
            Self::Bytes(_) => "bytes",
            Self::Repository => "repository",
            Self::Upstream(_) => "upstream",
            _ => "transport",
        }
    }

    fn into_parts(
        self,
        interval: Option<Duration>,
        wait: Duration,
        parse: &ParseOptions,
        cache: Option<&Path>,
    ) -> Result<Parts, Error> {
        let mut parts = Parts::default();
        match self {
            Self::Vendor(vendor) => parts.transport = Some(vendor.into_transport(interval, wait)?),
            Self::File(path) => {
                let file = FlagFile::new(path, interval, parse.size_limit());
                if cache.is_some_and(|cache| file.is_at(cache)) {
                    return Err(config_error("the cache file would overwrite the flag file"));
                }
                parts.transport = Some(Arc::new(UpstreamTransport::new(file.clone())));
                parts.file = Some(file);
            }
            Self::Upstream(mut transport) => {
                if let Some(interval) = interval {
                    *transport = transport.interval(interval);
                }
                parts.transport = Some(Arc::new(transport.adopt_older_after(wait)));
            }
            #[cfg(feature = "redis")]
            Self::Redis(reader) => parts.transport = Some(Arc::new(reader.adopt_older_after(wait))),
            Self::Transport(transport) => parts.transport = Some(transport),
            Self::Bytes(document) => parts.document = Some(document),
            Self::Repository => {}
        }
        Ok(parts)
    }
}

impl Vendor {
    fn into_transport(
        self,
        interval: Option<Duration>,
        wait: Duration,
    ) -> Result<Arc<dyn Transport>, Error> {
        let connector = Connector::new(self.endpoint, self.http)?;
        let can_stream = connector.check_stream().is_ok();
        if self.mode == Mode::Stream || self.mode == Mode::Auto && can_stream {
            let mut streamer = Streamer::new(connector)?.adopt_older_after(wait);
            if let Some(timeout) = self.idle_timeout {
                streamer = streamer.idle_timeout(timeout);
            }
            if let Some(interval) = interval {
                streamer = streamer.interval(interval);
            }
            if self.mode == Mode::Auto {
                streamer = streamer.with_polling();
            }
            if let Some(delays) = self.restarts {
                streamer = streamer.restart_when_ended(delays);
            }
            return Ok(Arc::new(streamer));
        }
        let mut poller = Poller::new(connector).adopt_older_after(wait);
        if let Some(interval) = interval {
            poller = poller.interval(interval);
        }
        if self.mode == Mode::Passive {
            poller = poller.passive();
        }
        if let Some(delays) = self.restarts {
            poller = poller.restart_when_ended(delays);
        }
        Ok(Arc::new(poller))
    }
}
