//! An environment's client.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::Args;
use flag_sdk::flag_repo::UpdateKind;
use flag_sdk::overrides::FileOverrides;
use flag_sdk::sticky::RedisStore;
use flag_sdk::{
    Backoff, Client, ClientBuilder, Context, MemoryRepository, Mode, ParseOptions, Provenance,
    Repository, Source, Update,
};

use super::exposures::ExposureArgs;
use crate::input::flags::FlagArgs;
use crate::input::live::flags_of;

/// The delays after which a source that has ended is started again.
const FIRST_RESTART: Duration = Duration::from_secs(15);
const LONGEST_RESTART: Duration = Duration::from_secs(600);

/// The settings that a client is built from. It is kept for as long as they stay the same.
#[derive(Args, Clone, PartialEq)]
pub(super) struct ClientArgs {
    /// The flag file, which is watched; none with a live source
    pub(super) file: Option<PathBuf>,
    #[command(flatten)]
    pub(super) exposures: ExposureArgs,
    /// Keep users in their variations: `memory`, or the URL of a Redis
    #[arg(long, value_name = "STORE", env = "FLAGCTL_STICKY", hide_env_values = true)]
    sticky: Option<String>,
    /// Also publish the flags to this Redis, for readers with --from-redis
    #[arg(long, value_name = "URL", env = "FLAGCTL_TO_REDIS", hide_env_values = true)]
    pub(super) to_redis: Option<String>,
    #[command(flatten)]
    pub(super) source: FlagArgs,
}

impl ClientArgs {
    /// A client that only reads the source, and so leaves no trace in the cache or in Redis.
    pub(super) fn trial(&self, name: Option<&str>) -> Result<Client> {
        let options = self.source.parse.options();
        self.source.live.check_fallback(&options)?;
        Ok(Client::builder().source(self.named_source(name)?.parse_options(options)).build()?)
    }

    /// The source gets the environment's `name`, so that the log tells whose fault it has.
    fn named_source(&self, name: Option<&str>) -> Result<Source> {
        self.source.check_given(self.file.as_deref())?;
        let (file, to_redis) = (self.file.as_deref(), self.to_redis.as_deref());
        let mut source = self.source.source(file, &Context::default(), Mode::Auto, to_redis)?;
        if self.source.is_vendor(file) {
            // Nobody builds a server's client again, and its probes see no reason to restart it.
            source = source
                .restart_when_ended(Backoff::new(FIRST_RESTART, LONGEST_RESTART).without_jitter());
        }
        Ok(match name {
            Some(name) => source.name(name),
            None => source,
        })
    }

    /// The client goes on from the flags of its `predecessor`, if it has one.
    pub(super) fn builder(
        &self,
        name: Option<&str>,
        overrides: Option<FileOverrides>,
        predecessor: Option<&Client>,
    ) -> Result<ClientBuilder> {
        let (source, options) = (self.named_source(name)?, self.source.parse.options());
        let source = match predecessor {
            Some(client) => source.store_in(Arc::new(copy_of_flags(client, name, options)?)),
            None => source.parse_options(options),
        };
        let mut builder = self.source.live.builder(source, self.to_redis.as_deref())?;
        if let Some(overrides) = overrides {
            builder = builder.interceptor(overrides);
        }
        if let Some(delivery) = self.exposures.delivery()? {
            builder = builder.deliver(delivery);
        }
        Ok(match self.sticky.as_deref() {
            None => builder,
            Some("memory") => builder.sticky_bucketing(),
            Some(url) => {
                let (redis, _) = self.source.live.redis(url).context("--sticky")?;
                builder.sticky_store(RedisStore::from(redis))
            }
        })
    }
}

/// A repository with the flags of `client`, whose versions and age count as they do there.
fn copy_of_flags(
    client: &Client,
    name: Option<&str>,
    options: ParseOptions,
) -> Result<MemoryRepository> {
    let repository = MemoryRepository::with_options(options).named(name.unwrap_or_default());
    let status = client.statuses().into_iter().next().unwrap_or_default();
    if let Some((flags, current_at)) = flags_of(client).zip(status.last_update) {
        let document = flags.to_document();
        let mut update = Update::cached(&document, current_at).in_format(flags.format());
        if status.provenance == Provenance::Live {
            update.changed_at = status.changed_at;
            update.kind = UpdateKind::Unconfirmed(current_at);
        }
        repository.apply(update)?;
    }
    Ok(repository)
}
