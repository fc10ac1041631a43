//! The settings of `serve`. Each is written once, as an option. A configuration file's members are
//! read as these options too.

use std::net::{SocketAddr, ToSocketAddrs};

use anyhow::{Context as _, Result};
use clap::{Args, ValueEnum};

use super::client::ClientArgs;
use super::tokens::TokenArgs;

/// What the whole server has.
#[derive(Args)]
pub(super) struct ServerArgs {
    #[command(flatten)]
    pub(super) fixed: FixedArgs,
    /// Show the flags to anyone who can reach the address
    #[arg(long)]
    pub(super) no_token: bool,
    /// Give the page and its explanations, which show rules, a token of their own
    #[arg(long, value_name = "TOKEN", env = "FLAGCTL_PAGE_TOKEN", hide_env_values = true)]
    pub(super) page_token: Option<String>,
    /// Let the scripts of this origin, such as https://shop.example, get flags; * is any
    #[arg(long, value_name = "ORIGIN", value_parser = origin)]
    #[allow(rustdoc::bare_urls, reason = "this is help text")]
    pub(super) allow_origin: Vec<String>,
    /// With no token, also answer under this host name
    #[arg(long, value_name = "NAME")]
    pub(super) allow_host: Vec<String>,
}

/// What cannot change while the server runs.
#[derive(Args, Clone, PartialEq)]
pub(super) struct FixedArgs {
    /// The address and port. Any but loopback needs --token or --no-token
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8016")]
    pub(super) listen: String,
    /// Serve the page, /metrics and the details of /health here alone. Any but loopback needs --page-token
    #[arg(long, value_name = "ADDRESS")]
    pub(super) admin_listen: Option<String>,
    /// Leave out the page and its explanations
    #[arg(long)]
    pub(super) no_page: bool,
    /// The most event streams that can be open [default: 512]
    #[arg(long, value_name = "N")]
    pub(super) max_streams: Option<u32>,
    /// How to write the log
    #[arg(long, value_enum, value_name = "FORMAT", default_value = "text")]
    pub(super) log_format: LogFormat,
}

/// What each environment has.
#[derive(Args, Clone)]
pub(super) struct EnvironmentArgs {
    #[command(flatten)]
    pub(super) tokens: TokenArgs,
    /// Also speak the vendor's own protocol, to its SDKs that have the source's key
    #[arg(long)]
    pub(super) relay: bool,
    /// The key that those SDKs present in its place, as a file or Redis needs. Repeat it to accept several
    #[arg(long, value_name = "KEY", env = "FLAGCTL_RELAY_KEY", hide_env_values = true)]
    pub(super) relay_key: Vec<String>,
    /// Also record exposures and save assignments for the bulk route, which browsers and phones use
    #[arg(long)]
    pub(super) record_bulk: bool,
    #[command(flatten)]
    pub(super) client: ClientArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    Json,
}

impl FixedArgs {
    pub(super) fn address(&self) -> Result<SocketAddr> {
        resolve("--listen", &self.listen)
    }

    pub(super) fn admin_address(&self) -> Result<Option<SocketAddr>> {
        self.admin_listen.as_ref().map(|text| resolve("--admin-listen", text)).transpose()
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
