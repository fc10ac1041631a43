use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use flag_sdk::delivery::Delivery;
use flag_sdk::sticky::RedisStore;
use flag_sdk::{Client, ClientBuilder, Context, Mode};
use flag_server::Server;
use tokio::net::TcpListener;

use crate::input::flags::FlagArgs;
use crate::input::signal::interrupted;
use crate::output;
use crate::output::exposures::ExposureFile;

/// Serve the flags to OpenFeature's OFREP providers, with a page to look at them.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl serve flags.json
  FLAGCTL_TOKEN=… flagctl serve --format growthbook --key sdk-abc123 --listen 0.0.0.0:8016
  flagctl serve --from-redis redis://127.0.0.1 --allow-origin https://shop.example --no-page")]
pub(crate) struct Serve {
    /// The flag file, which is watched; none with a live source
    file: Option<PathBuf>,
    /// The address and port. Any but loopback needs --token or --no-token
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8016")]
    listen: String,
    /// Ask for this token, as a bearer token or as X-API-Key
    #[arg(long, env = "FLAGCTL_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Show the flags to anyone who can reach the address
    #[arg(long, conflicts_with = "token")]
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
    /// Append the exposures of single evaluations to this file, as JSON lines
    #[arg(long, value_name = "FILE")]
    exposures: Option<PathBuf>,
    /// Keep users in their variations: `memory`, or the URL of a Redis
    #[arg(long, value_name = "STORE")]
    sticky: Option<String>,
    /// Also publish the flags to this Redis, for readers with --from-redis
    #[arg(long, value_name = "URL")]
    to_redis: Option<String>,
    #[command(flatten)]
    source: FlagArgs,
}

fn origin(text: &str) -> Result<String, &'static str> {
    let host = text.split_once("://").map(|(_, host)| host.trim_end_matches('/'));
    let fits = text == "*" || host.is_some_and(|it| !it.is_empty() && !it.contains(['/', '*']));
    fits.then(|| text.to_owned()).ok_or("expected a scheme and a host, as in https://shop.example")
}

impl Serve {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let address = self.address()?;
        // Checked here, since clap would print the token.
        for (option, token) in [("--token", &self.token), ("--page-token", &self.page_token)] {
            let fits = |it: &str| !it.is_empty() && it.bytes().all(|byte| byte.is_ascii_graphic());
            ensure!(
                token.as_deref().is_none_or(fits),
                "{option} must be ASCII with no spaces, and not empty"
            );
        }
        self.source.check_serves_anyone("serve")?;
        output::log::show_warnings();
        tokio::runtime::Runtime::new()?.block_on(async {
            let interrupted = interrupted()?;
            let listener = TcpListener::bind(address).await;
            let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
            let client = self.client()?.build()?;
            output::complain("listening", format_args!("http://{}", listener.local_addr()?));
            self.server(client.clone()).serve(listener, interrupted).await;
            client.close().await?;
            Ok(ExitCode::SUCCESS)
        })
    }

    fn address(&self) -> Result<SocketAddr> {
        let found = self.listen.to_socket_addrs().ok().and_then(Iterator::min);
        let address = found.with_context(|| {
            format!(
                "--listen {}: expected an address and a port, as in 127.0.0.1:8016",
                self.listen
            )
        })?;
        ensure!(
            address.ip().to_canonical().is_loopback() || self.token.is_some() || self.no_token,
            "other machines can reach {address}; pass --token or set FLAGCTL_TOKEN, or else pass --no-token"
        );
        Ok(address)
    }

    fn client(&self) -> Result<ClientBuilder> {
        self.source.check_given(self.file.as_deref())?;
        let (file, to_redis) = (self.file.as_deref(), self.to_redis.as_deref());
        let mut builder = self.source.builder(file, &Context::default(), Mode::Auto, to_redis)?;
        if let Some(overrides) = self.source.parse.override_file()? {
            builder = builder.interceptor(overrides);
        }
        if let Some(path) = &self.exposures {
            builder = builder.deliver(Delivery::new(ExposureFile::open(path)?));
        }
        Ok(match self.sticky.as_deref() {
            None => builder,
            Some("memory") => builder.sticky_bucketing(),
            Some(url) => builder.sticky_store(RedisStore::new(url).context("--sticky")?),
        })
    }

    fn server(&self, client: Client) -> Server {
        let mut server = Server::new(client).allow_host(&self.listen);
        server = self.token.as_deref().into_iter().fold(server, Server::token);
        server = self.page_token.as_deref().into_iter().fold(server, Server::page_token);
        server = self.allow_origin.iter().map(String::as_str).fold(server, Server::allow_origin);
        server = self.allow_host.iter().map(String::as_str).fold(server, Server::allow_host);
        server = self.max_streams.into_iter().fold(server, Server::max_streams);
        if self.no_page { server.without_page() } else { server }
    }
}
