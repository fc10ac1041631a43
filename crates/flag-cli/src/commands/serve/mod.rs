mod exposures;
mod reload;
mod tokens;

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use clap::{Args, ValueEnum};
use flag_sdk::overrides::FileOverrides;
use flag_sdk::sticky::RedisStore;
use flag_sdk::{Backoff, Client, ClientBuilder, Context, Mode};
use flag_server::Server;
use tokio::net::TcpListener;

use self::exposures::ExposureArgs;
use self::tokens::TokenArgs;
use crate::input::flags::FlagArgs;
use crate::input::signal::{Hangups, interrupted, survive_full_files};
use crate::output;

/// The delays after which a source that has ended is started again.
const FIRST_RESTART: Duration = Duration::from_secs(15);
const LONGEST_RESTART: Duration = Duration::from_secs(600);

/// Serve the flags to OpenFeature's OFREP providers, with a page to look at them.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl serve flags.json
  FLAGCTL_TOKEN=… flagctl serve --format growthbook --key sdk-abc123 --listen 0.0.0.0:8016 --admin-listen 127.0.0.1:8017
  flagctl serve --from-redis redis://127.0.0.1 --allow-origin https://shop.example --no-page")]
pub(crate) struct Serve {
    /// The flag file, which is watched; none with a live source
    file: Option<PathBuf>,
    /// The address and port. Any but loopback needs --token or --no-token
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8016")]
    listen: String,
    /// Serve the page, /metrics and the details of /health here alone. Any but loopback needs --page-token
    #[arg(long, value_name = "ADDRESS")]
    admin_listen: Option<String>,
    #[command(flatten)]
    tokens: TokenArgs,
    /// Show the flags to anyone who can reach the address
    #[arg(long, conflicts_with_all = ["token", "token_file"])]
    no_token: bool,
    /// Give the page and its explanations, which show rules, a token of their own
    #[arg(long, value_name = "TOKEN", env = "FLAGCTL_PAGE_TOKEN", hide_env_values = true)]
    page_token: Option<String>,
    /// Leave out the page and its explanations
    #[arg(long)]
    no_page: bool,
    /// Let the scripts of this origin, such as https://shop.example, evaluate flags; * is any
    #[arg(long, value_name = "ORIGIN", value_parser = origin)]
    #[allow(rustdoc::bare_urls, reason = "this is help text")]
    allow_origin: Vec<String>,
    /// With no token, also answer under this host name
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// The most event streams that can be open [default: 512]
    #[arg(long, value_name = "N")]
    max_streams: Option<u32>,
    #[command(flatten)]
    exposures: ExposureArgs,
    /// Also record exposures and save assignments for the bulk route, which browsers and phones use
    #[arg(long)]
    record_bulk: bool,
    /// How to write the log
    #[arg(long, value_enum, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// Keep users in their variations: `memory`, or the URL of a Redis
    #[arg(long, value_name = "STORE", env = "FLAGCTL_STICKY", hide_env_values = true)]
    sticky: Option<String>,
    /// Also publish the flags to this Redis, for readers with --from-redis
    #[arg(long, value_name = "URL", env = "FLAGCTL_TO_REDIS", hide_env_values = true)]
    to_redis: Option<String>,
    #[command(flatten)]
    source: FlagArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// The soft limit is often 256 or 1,024, and far below what the process is allowed.
#[cfg(unix)]
fn raise_limit_on_open_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let Rlimit { current: Some(soft), maximum } = getrlimit(Resource::Nofile) else { return };
    // macOS reports no hard limit, and yet can refuse more than 10,240.
    for wanted in [maximum.unwrap_or(1 << 20), 10_240] {
        if wanted > soft
            && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum }).is_ok()
        {
            return;
        }
    }
}

fn origin(text: &str) -> Result<String, &'static str> {
    let host = text.split_once("://").map(|(_, host)| host.trim_end_matches('/'));
    let fits = text == "*" || host.is_some_and(|it| !it.is_empty() && !it.contains(['/', '*']));
    fits.then(|| text.to_owned()).ok_or("expected a scheme and a host, as in https://shop.example")
}

fn resolve(option: &str, text: &str) -> Result<SocketAddr> {
    let found = text.to_socket_addrs().ok().and_then(Iterator::min);
    found.with_context(|| {
        format!("{option} {text}: expected an address and a port, as in 127.0.0.1:8016")
    })
}

fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

async fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
}

impl Serve {
    pub(crate) fn run(self) -> Result<ExitCode> {
        if self.log_format == LogFormat::Json {
            output::log_as_json();
        }
        let (address, admin_address) = (self.address()?, self.admin_address()?);
        let tokens = self.tokens.read()?;
        if let Some(token) = &self.page_token {
            tokens::check("--page-token", token)?;
        }
        self.source.check_serves_anyone("serve")?;
        output::log::show_warnings_and_recoveries();
        #[cfg(unix)]
        raise_limit_on_open_files();
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(async {
            let (interrupted, hangups) = (interrupted()?, Hangups::listen()?);
            survive_full_files()?;
            let listener = listen(address).await?;
            let admin = match admin_address {
                Some(address) => Some(listen(address).await?),
                None => None,
            };
            let overrides = self.source.parse.override_file()?;
            let client = self.client(overrides.clone())?.build()?;
            let server = self.server(client.clone());
            let handle = server.handle();
            if let Some(tokens) = &tokens {
                handle.set_tokens(tokens.all());
            }
            if let Some(overrides) = overrides {
                handle.announce_overrides(&overrides);
                tokio::spawn(reload::follow_overrides(overrides, client.clone(), handle.clone()));
            }
            if let Some(admin) = &admin {
                output::complain("admin", format_args!("http://{}", admin.local_addr()?));
            }
            let address = listener.local_addr()?;
            let serving = async {
                match admin {
                    Some(admin) => server.serve_with_admin(listener, admin, interrupted).await,
                    None => server.serve(listener, interrupted).await,
                }
            };
            let reloading = async {
                output::complain("listening", format_args!("http://{address}"));
                reload::on_hangup(hangups, tokens, &self.exposures, &handle).await;
            };
            // In this order, the server's warnings about its settings come before `listening`.
            tokio::select! {
                biased;
                () = serving => {}
                () = reloading => {}
            }
            client.close().await?;
            Ok(ExitCode::SUCCESS)
        });
        // A write of exposures can wait for ever, as for a pipe that nobody reads.
        runtime.shutdown_timeout(Duration::from_secs(1));
        outcome
    }

    fn address(&self) -> Result<SocketAddr> {
        let address = resolve("--listen", &self.listen)?;
        ensure!(
            is_loopback(address) || self.tokens.are_given() || self.no_token,
            "other machines can reach {address}; pass --token or set FLAGCTL_TOKEN, or else pass --no-token"
        );
        Ok(address)
    }

    fn admin_address(&self) -> Result<Option<SocketAddr>> {
        let Some(text) = &self.admin_listen else { return Ok(None) };
        let address = resolve("--admin-listen", text)?;
        ensure!(
            is_loopback(address) || self.page_token.is_some(),
            "other machines can reach the admin address {address}; pass --page-token or set FLAGCTL_PAGE_TOKEN"
        );
        Ok(Some(address))
    }

    fn client(&self, overrides: Option<FileOverrides>) -> Result<ClientBuilder> {
        self.source.check_given(self.file.as_deref())?;
        let (file, to_redis) = (self.file.as_deref(), self.to_redis.as_deref());
        let mut source = self.source.source(file, &Context::default(), Mode::Auto, to_redis)?;
        if self.source.is_vendor(file) {
            // Nobody builds a server's client again, and its probes see no reason to restart it.
            source = source
                .restart_when_ended(Backoff::new(FIRST_RESTART, LONGEST_RESTART).without_jitter());
        }
        let mut builder = self.source.live.builder(source, to_redis)?;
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

    fn server(&self, client: Client) -> Server {
        let interval = self.source.poll_interval(self.file.as_deref());
        let mut server = Server::new(client).allow_host(&self.listen).poll_interval(interval);
        if let Some(address) = &self.admin_listen {
            server = server.allow_host(address);
        }
        if let Some(token) = &self.page_token {
            server = server.page_token(token);
        }
        for origin in &self.allow_origin {
            server = server.allow_origin(origin);
        }
        for host in &self.allow_host {
            server = server.allow_host(host);
        }
        if let Some(streams) = self.max_streams {
            server = server.max_streams(streams);
        }
        if self.record_bulk {
            server = server.record_bulk();
        }
        if self.no_page { server.without_page() } else { server }
    }
}
