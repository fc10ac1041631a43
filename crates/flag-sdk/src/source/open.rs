//! From a source's settings to a running feed.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Format, Inputs, ParseOptions};
use flag_repo::{Applied, Error, MemoryRepository, Transport, Update};
use transport_http::Connector;
use transport_poll::Poller;
use transport_sse::Streamer;

use super::cache::Cache;
use super::feed::Feed;
use super::file::WatchedFile;
use super::remote::Remote;
use super::{Kind, Mode, Source, Vendor};
use crate::config_error;

const FALLBACK: &str = "the fallback";

impl Source {
    /// `earlier` are the client's sources so far.
    pub(crate) fn open(
        self,
        inputs: &Inputs,
        cache: Option<PathBuf>,
        earlier: &[Feed],
    ) -> Result<Feed, Error> {
        if let Some(setting) = self.misplaced {
            return Err(config_error(format_args!("`{setting}` does not apply to this source")));
        }
        if self.parse.is_some() && self.repository.is_some() {
            return Err(config_error("give the parse options to your repository, not its source"));
        }
        let (parse, context) = (self.parse.unwrap_or_default(), self.context.unwrap_or_default());
        let parse = if let Kind::File(_) = self.kind { parse.lenient(true) } else { parse };
        let (size_limit, own_parser) = (parse.size_limit(), self.repository.is_none());
        let remote = match &self.kind {
            Kind::Vendor(vendor) => Some(vendor.connect(self.interval, &context, inputs)?),
            _ => None,
        };
        let format = remote.as_ref().map(|(connector, _)| connector.format());
        let name = self.name.unwrap_or_else(|| {
            let usual = format.map_or(self.kind.name(), Format::as_str);
            let taken = earlier.iter().any(|feed| feed.name == usual);
            if taken { format!("{usual}-{}", earlier.len() + 1) } else { usual.to_owned() }
        });
        let in_memory =
            || Arc::new(MemoryRepository::with_options(parse.clone()).named(&name)) as _;
        let repository = self.repository.unwrap_or_else(in_memory);
        let cached =
            |source: &str| cache.clone().map(|path| Cache::open(path, source, &repository));
        let fall_back = || {
            let Some(document) = &self.fallback else { return Ok(()) };
            let update = format.into_iter().fold(Update::fallback(document), Update::in_format);
            if repository.apply(update.with_origin(FALLBACK))? == Applied::Outdated && own_parser {
                // It is not needed today, and must not turn out to be bad on the day that it is.
                let options = format.into_iter().fold(parse.clone(), ParseOptions::format);
                options.parse(document).map_err(|error| Error::from(error).at(FALLBACK))?;
            }
            Ok::<_, Error>(())
        };

        let mut feed = Feed::new(name.clone(), Arc::clone(&repository));
        let mut unread = None;
        if let Some((connector, transport)) = remote {
            feed.cache = cached(&connector.fingerprint());
            feed.server_evaluated = connector.is_server_evaluated();
            (feed.connector, feed.transport) = (Some(connector), Some(transport));
        }
        match self.kind {
            Kind::Vendor(vendor) => {
                feed.counts_reads = vendor.mode == Mode::Passive;
                let evaluator = feed.connector.clone().filter(Connector::is_server_evaluated);
                feed.remote = evaluator.map(|it| {
                    Remote::new(it, parse.clone(), vendor.remote, Arc::clone(&repository))
                });
            }
            Kind::File(path) => {
                let file = WatchedFile::new(&path, self.interval, size_limit, feed.gate.clone());
                if cache.as_deref().is_some_and(|cache| file.is_at(cache)) {
                    return Err(config_error("the cache file would overwrite the flag file"));
                }
                feed.cache = cached(&format!("file {}", path.display()));
                unread = file.load(true).err();
                feed.transport = Some(Arc::new(file));
            }
            Kind::Bytes(document) => _ = repository.apply(Update::replacement(&document))?,
            Kind::Transport { transport, cache_id, name } => {
                feed.server_evaluated = transport.set_context(&context, inputs);
                let whom = feed.server_evaluated.then_some(&context);
                feed.cache = cached(&serde_json::json!(["transport", cache_id, whom]).to_string());
                feed.counts_reads = name == super::OWN_TRANSPORT;
                feed.transport = Some(transport);
            }
            Kind::Repository => {}
        }
        feed.context.store(context.into());
        fall_back()?;
        if let Some(error) = unread.filter(|_| !repository.status().has_flags()) {
            return Err(error);
        }
        if self.hold_updates {
            repository.hold_updates(true);
        }
        #[cfg(feature = "redis")]
        if let Some(writer) = self.writer {
            if feed.server_evaluated {
                return Err(config_error(
                    "flags that a server has evaluated for one user cannot be published",
                ));
            }
            feed.tasks.push(crate::task::Task::spawn(async move { writer.run(repository).await })?);
        }
        feed.start()
    }
}

impl Kind {
    fn name(&self) -> &'static str {
        match self {
            Self::File(_) => "file",
            Self::Bytes(_) => "bytes",
            Self::Vendor(_) => "vendor",
            Self::Transport { name, .. } => name,
            Self::Repository => "repository",
        }
    }
}

impl Vendor {
    fn connect(
        &self,
        interval: Option<Duration>,
        context: &Context,
        inputs: &Inputs,
    ) -> Result<(Connector, Arc<dyn Transport>), Error> {
        let connector = Connector::new(self.endpoint.clone(), self.http.clone())?;
        connector.set_context(context, inputs);
        let poller = interval.into_iter().fold(Poller::new(connector.clone()), Poller::interval);
        let streamer = Streamer::new(connector.clone())
            .map(|streamer| self.idle_timeout.into_iter().fold(streamer, Streamer::idle_timeout))
            .map(|streamer| interval.into_iter().fold(streamer, Streamer::interval));
        let transport: Arc<dyn Transport> = match (self.mode, streamer) {
            (Mode::Stream, streamer) => Arc::new(streamer?),
            (Mode::Auto, Ok(streamer)) => Arc::new(streamer.with_polling()),
            (Mode::Auto | Mode::Poll, _) => Arc::new(poller),
            (Mode::Passive, _) => Arc::new(poller.passive()),
        };
        Ok((connector, transport))
    }
}
