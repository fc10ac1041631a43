//! Flags from a vendor's server.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use clap::{Args, ValueEnum};
use flag_sdk::{
    Client, ClientBuilder, Context, FlagSet, Format, HttpOptions, Mode, ParseOptions, Redis,
    Source, State,
};
use tokio::runtime::{Builder, Runtime};

use crate::output;

/// It is read here and not by clap, so that having it set does not make a file's name a flag's.
const KEY_VARIABLE: &str = "FLAGCTL_KEY";

#[derive(Args, Clone, PartialEq)]
#[command(next_help_heading = "A live source, with --format")]
pub(crate) struct LiveArgs {
    /// The vendor's URL, or Sentry's DSN. GrowthBook and feat have a default
    #[arg(long)]
    url: Option<String>,
    /// The client or API key, or Sentry's DSN. Repeat it for several FeatureHub keys [env: FLAGCTL_KEY]
    #[arg(long)]
    key: Vec<String>,
    /// Read the flags that a writer publishes to this Redis, with no --format or key
    #[arg(long, value_name = "URL", env = "FLAGCTL_FROM_REDIS", hide_env_values = true, conflicts_with_all = ["url", "key", "transport", "interval", "remote_evaluation"])]
    pub(super) from_redis: Option<String>,
    /// The name of the flags in Redis [default: default]
    #[arg(long, value_name = "NAME")]
    redis_name: Option<String>,
    /// Trust the authorities in this PEM file for Redis, in place of the system's
    #[arg(long, value_name = "FILE")]
    redis_ca_file: Option<PathBuf>,
    /// Present the certificate chain in this PEM file to Redis
    #[arg(long, value_name = "FILE", requires = "redis_key")]
    redis_cert: Option<PathBuf>,
    /// The PEM file with the key of --redis-cert
    #[arg(long, value_name = "FILE", requires = "redis_cert")]
    redis_key: Option<PathBuf>,
    /// How to get the flags
    #[arg(long, value_enum, ignore_case = true)]
    transport: Option<Transport>,
    /// The time between polls
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    interval: Option<Duration>,
    /// How long the source must keep to an older version before it is adopted [default: 600]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub(super) adopt_older_after: Option<Duration>,
    /// Keep the last good flags in this file, and use them during an outage
    #[arg(long, value_name = "FILE")]
    pub(crate) cache: Option<PathBuf>,
    /// Have GrowthBook's proxy evaluate the flags
    #[arg(long)]
    remote_evaluation: bool,
    /// Serve the flags in this file if there is no cache and the source cannot be reached
    #[arg(long, value_name = "FILE")]
    pub(crate) fallback: Option<PathBuf>,
    /// Add a header to every request
    #[arg(long, value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// Add a header to the stream's requests alone
    #[arg(long, value_name = "NAME: VALUE")]
    stream_header: Vec<String>,
    /// Present the certificate chain in this PEM file
    #[arg(long, value_name = "FILE", requires = "client_key")]
    client_cert: Option<PathBuf>,
    /// The PEM file with the key of --client-cert
    #[arg(long, value_name = "FILE", requires = "client_cert")]
    client_key: Option<PathBuf>,
    /// Also trust the authorities and self-signed certificates in this PEM file
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// How long a command other than watch and serve waits for the flags [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Set for the environments of a configuration file, which cannot all have one key.
    #[arg(skip)]
    pub(crate) ignores_key_variable: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Transport {
    /// Stream where the vendor offers it, and poll while the stream is down
    Auto,
    /// Poll
    Poll,
    /// Stream
    Sse,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or("expected a number of seconds above 0")
}

/// The text stays out of the error, since it can be a secret.
fn header(text: &str) -> Result<(&str, &str)> {
    let (name, value) = text.split_once(':').context("expected 'NAME: VALUE'")?;
    Ok((name.trim(), value.trim()))
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| path.display().to_string())
}

/// The flags of a client that has one source, once it has any.
pub(crate) fn flags_of(client: &Client) -> Option<Arc<FlagSet>> {
    client.snapshots().first()?.loaded().cloned()
}

pub(crate) fn runtime() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}

impl LiveArgs {
    /// Whether the command line asks for a live source.
    pub(super) fn is_given(&self) -> bool {
        self.url.is_some()
            || self.from_redis.is_some()
            || !self.key.is_empty()
            || self.transport.is_some()
            || self.interval.or(self.timeout).is_some()
            || self.cache.as_ref().or(self.ca_file.as_ref()).is_some()
            || self.fallback.as_ref().or(self.client_cert.as_ref()).is_some()
            || !(self.header.is_empty() && self.stream_header.is_empty())
            || self.remote_evaluation
    }

    /// The longest that one process can take to hear of a change that another has.
    pub(super) fn poll_interval(&self, format: Option<Format>) -> Duration {
        let usual = match format {
            _ if self.from_redis.is_some() => 5,
            Some(Format::FeatureHub | Format::Feat) => 30,
            _ => 60,
        };
        self.interval.unwrap_or(Duration::from_secs(usual))
    }

    fn http(&self) -> Result<HttpOptions> {
        let mut options = HttpOptions::new();
        for text in &self.header {
            let (name, value) = header(text).context("--header")?;
            options = options.header(name, value);
        }
        for text in &self.stream_header {
            let (name, value) = header(text).context("--stream-header")?;
            options = options.stream_header(name, value);
        }
        if let Some(path) = &self.ca_file {
            options = options.root_certificates(read(path)?);
        }
        if let Some((chain, key)) = self.client_cert.as_ref().zip(self.client_key.as_ref()) {
            options = options.client_certificate(read(chain)?, read(key)?);
        }
        Ok(options)
    }

    /// The keys of the command line, or else the one in the environment.
    fn keys(&self) -> Vec<String> {
        if self.key.is_empty() && !self.ignores_key_variable {
            Vec::from_iter(std::env::var(KEY_VARIABLE).ok().filter(|key| !key.is_empty()))
        } else {
            self.key.clone()
        }
    }

    /// Those of [`keys`](Self::keys), or the one in Sentry's DSN.
    pub(super) fn keys_of_sdks(&self, format: Option<Format>) -> Vec<String> {
        let mut keys = self.keys();
        if format == Some(Format::Sentry) {
            let dsn = self.url.as_ref().or(keys.first());
            let key = dsn.and_then(|dsn| dsn.split_once("://")?.1.split(['@', ':']).next());
            keys = Vec::from_iter(key.map(str::to_owned));
        }
        keys.iter().map(|key| key.trim().to_owned()).collect()
    }

    /// Whether `other` asks for the same flags. A gateway can choose them by a header or a certificate.
    pub(super) fn has_source_of(&self, other: &Self) -> bool {
        (&self.url, &self.key, &self.from_redis, &self.redis_name)
            == (&other.url, &other.key, &other.from_redis, &other.redis_name)
            && (&self.header, &self.stream_header, &self.client_cert)
                == (&other.header, &other.stream_header, &other.client_cert)
    }

    pub(crate) fn check_fallback(&self, options: &ParseOptions) -> Result<()> {
        if let Some(path) = &self.fallback {
            options.parse(&read(path)?).with_context(|| path.display().to_string())?;
        }
        Ok(())
    }

    pub(crate) fn redis_name(&self) -> &str {
        self.redis_name.as_deref().unwrap_or("default")
    }

    fn vendor(&self, format: Format) -> Result<Source> {
        let mut keys = self.keys().into_iter();
        let key = keys.next();
        let no_key = || match self.ignores_key_variable {
            true => format!("{format} needs key or key_env"),
            false => format!("{format} needs a key; pass --key or set {KEY_VARIABLE}"),
        };
        let mut source = match (format, self.url.clone()) {
            (Format::Sentry, url) => {
                Source::sentry(url.or(key).context("Sentry needs its DSN as --url")?)
            }
            (Format::FeatureHub, url) => Source::featurehub(
                url.context("FeatureHub needs --url")?,
                key.with_context(no_key)?,
            ),
            (Format::GrowthBook, _) => Source::growthbook(key.with_context(no_key)?),
            (Format::Feat, _) => Source::feat(key.with_context(no_key)?),
            (other, _) => bail!("{other} has no live source"),
        };
        if let (Format::GrowthBook | Format::Feat, Some(url)) = (format, &self.url) {
            source = source.url(url);
        }
        for key in keys {
            source = source.additional_key(key);
        }
        if let Some(interval) = self.interval {
            source = source.interval(interval);
        }
        source = source.http(self.http()?);
        Ok(if self.remote_evaluation { source.remote_evaluation() } else { source })
    }

    /// Redis at `url`, and the flags' name there.
    pub(crate) fn redis(&self, url: &str) -> Result<(Redis, &str)> {
        let mut redis = Redis::new(url)?;
        // A reader has no other server that --ca-file could be for.
        let readers_roots = self.ca_file.as_ref().filter(|_| self.from_redis.is_some());
        if let Some(path) = self.redis_ca_file.as_ref().or(readers_roots) {
            redis = redis.root_certificates(read(path)?);
        }
        if let Some((chain, key)) = self.redis_cert.as_ref().zip(self.redis_key.as_ref()) {
            redis = redis.client_certificate(read(chain)?, read(key)?);
        }
        Ok((redis, self.redis_name()))
    }

    /// A client's settings with `source`, which is also published if `to_redis` says where.
    pub(crate) fn builder(
        &self,
        mut source: Source,
        to_redis: Option<&str>,
    ) -> Result<ClientBuilder> {
        if let Some((redis, name)) = to_redis.map(|url| self.redis(url)).transpose()? {
            source = source.publish_to(redis, name);
        }
        if let Some(wait) = self.adopt_older_after {
            source = source.adopt_older_after(wait);
        }
        if let Some(path) = &self.fallback {
            source = source.fallback(read(path)?);
        }
        let builder = Client::builder().source(source);
        Ok(match &self.cache {
            Some(path) => builder.cache_file(path),
            None => builder,
        })
    }

    pub(super) fn source(
        &self,
        format: Option<Format>,
        context: &Context,
        usual: Mode,
    ) -> Result<Source> {
        if let Some((redis, name)) =
            self.from_redis.as_ref().map(|url| self.redis(url)).transpose()?
        {
            return Ok(Source::redis(redis, name));
        }
        let mode = self.transport.map_or(usual, |transport| match transport {
            Transport::Auto => Mode::Auto,
            Transport::Poll => Mode::Poll,
            Transport::Sse => Mode::Stream,
        });
        Ok(self
            .vendor(format.context("a live source needs --format")?)?
            .mode(mode)
            .context(context.clone()))
    }

    /// The flags as they are now.
    pub(super) fn fetch(&self, builder: ClientBuilder) -> Result<Arc<FlagSet>> {
        runtime()?.block_on(async {
            let client = builder.build()?;
            client.wait_ready(self.timeout.unwrap_or(Duration::from_secs(10))).await?;
            let status = client.status();
            if let Some(error) = status.last_error {
                output::complain("warning", error);
            }
            if matches!(status.state, State::Stale | State::Failed) {
                output::complain("warning", "these flags can be out of date");
            }
            if let Err(error) = client.close().await {
                output::complain("warning", error);
            }
            flags_of(&client).context("the source gave no flags")
        })
    }

    /// Refuses many users where the server has evaluated the flags for one.
    pub(super) fn check_serves_anyone(&self, format: Option<Format>, wanted: &str) -> Result<()> {
        let for_one =
            format == Some(Format::FeatureHub) && self.keys().iter().any(|key| !key.contains('*'));
        ensure!(
            !for_one && !self.remote_evaluation,
            "the server evaluates these flags for one user, so {wanted} cannot be used"
        );
        Ok(())
    }
}
