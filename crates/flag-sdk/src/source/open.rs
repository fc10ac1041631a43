//! From a source's settings to a running feed.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, MemoryRepository, Repository, Transport, Update};
use transport_http::Connector;
use transport_poll::Poller;
use transport_sse::Streamer;

use super::auto::Auto;
use super::cache::Cache;
use super::feed::Feed;
use super::file::WatchedFile;
use super::{Kind, Mode, Source, Vendor};
use crate::config_error;

impl Source {
    pub(crate) fn open(self, inputs: &Inputs, cache: Option<PathBuf>) -> Result<Feed, Error> {
        if let Some(setting) = self.misplaced {
            return Err(config_error(format_args!("`{setting}` does not apply to this source")));
        }
        if self.parse.is_some() && self.repository.is_some() {
            return Err(config_error("give the parse options to your repository, not its source"));
        }
        let parse = self.parse.unwrap_or_default();
        let size_limit = parse.size_limit();
        let repository =
            self.repository.unwrap_or_else(|| Arc::new(MemoryRepository::with_options(parse)));
        let context = self.context.unwrap_or_default();
        let cached =
            |source: &str| cache.clone().map(|path| Cache::open(path, source, &repository));
        let mut feed = Feed::new(Arc::clone(&repository));
        match self.kind {
            Kind::Vendor(vendor) => {
                let (connector, transport) = vendor.connect(self.interval, &context, inputs)?;
                feed.cache = cached(&connector.fingerprint());
                feed.format = Some(connector.format());
                feed.server_evaluated = connector.is_server_evaluated();
                feed.counts_reads = vendor.mode == Mode::Passive;
                feed.transport = Some(transport);
            }
            Kind::File(path) => {
                let file = WatchedFile::new(&path, self.interval, size_limit);
                if cache.as_deref().is_some_and(|cache| file.is_at(cache)) {
                    return Err(config_error("the cache file would overwrite the flag file"));
                }
                feed.cache = cached(&format!("file {}", path.display()));
                file.load(&*repository).or_else(|error| has_flags(&*repository).ok_or(error))?;
                feed.transport = Some(Arc::new(file));
            }
            Kind::Bytes(document) => _ = repository.apply(Update::replacement(&document))?,
            Kind::Transport { transport, cache_id } => {
                feed.server_evaluated = transport.set_context(&context, inputs);
                let whom = feed.server_evaluated.then_some(&context);
                feed.cache = cached(&serde_json::json!(["transport", cache_id, whom]).to_string());
                feed.counts_reads = true;
                feed.transport = Some(transport);
            }
            Kind::Repository => {}
        }
        if self.hold_updates {
            repository.hold_updates(true);
        }
        feed.start()
    }
}

fn has_flags(repository: &dyn Repository) -> Option<()> {
    repository.status().last_update.map(drop)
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
            .map(|streamer| self.idle_timeout.into_iter().fold(streamer, Streamer::idle_timeout));
        let format = connector.format();
        let transport: Arc<dyn Transport> = match (self.mode, streamer) {
            (Mode::Stream, streamer) => Arc::new(streamer?),
            (Mode::Auto, Ok(streamer)) => Arc::new(Auto::new(format, poller, streamer)),
            (Mode::Auto | Mode::Poll, _) => Arc::new(poller),
            (Mode::Passive, _) => Arc::new(poller.passive()),
        };
        Ok((connector, transport))
    }
}
