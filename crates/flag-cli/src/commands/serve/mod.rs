mod client;
mod config;
mod exposures;
mod options;
mod overrides;
mod place;
mod plan;
mod running;
mod tokens;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow};
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use flag_sdk::Context;
use flag_server::Handle;
use tokio::net::TcpListener;

use self::options::{EnvironmentArgs, LogFormat, ServerArgs};
use self::place::Place;
use self::plan::{Description, Plan};
use self::running::Running;
use crate::input::signal::{Hangups, interrupted, survive_full_files};
use crate::output::{self, complain};

/// Serve the flags to OpenFeature's OFREP providers and to the vendor's SDKs, with a page to look at them.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl serve flags.json
  FLAGCTL_TOKEN=… flagctl serve --format growthbook --key sdk-abc123 --listen 0.0.0.0:8016 --admin-listen 127.0.0.1:8017
  flagctl serve --from-redis redis://127.0.0.1 --allow-origin https://shop.example --no-page
  flagctl serve --format growthbook --key sdk-abc123 --cache flags.cache --relay
  flagctl serve --config server.toml")]
struct Options {
    /// Serve the environments in this TOML file. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    server: ServerArgs,
    #[command(flatten)]
    environment: EnvironmentArgs,
}

/// The command line as it was given. With a configuration file, it matters which options are on it.
pub(crate) struct Serve(ArgMatches);

impl Args for Serve {
    fn augment_args(command: Command) -> Command {
        Options::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Options::augment_args_for_update(command)
    }
}

impl FromArgMatches for Serve {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0 = matches.clone();
        Ok(())
    }
}

impl Serve {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let options = Options::from_arg_matches(&self.0)?;
        // The command line's format holds for the errors of the file too.
        set_log_format(&options.server);
        let plan = self.plan()?;
        set_log_format(&plan.server);
        plan.check()?;
        if options.config.is_some() && self.is_from_variable("token") {
            complain("warning", "FLAGCTL_TOKEN is not read with --config; name it in a token_env");
        }
        output::log::show_warnings_and_recoveries(options.config.is_some());
        #[cfg(unix)]
        raise_limit_on_open_files();
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(self.serve(plan));
        // A write of exposures can wait for ever, as for a pipe that nobody reads.
        runtime.shutdown_timeout(Duration::from_secs(1));
        outcome
    }

    fn is_from_variable(&self, option: &str) -> bool {
        self.0.value_source(option) == Some(ValueSource::EnvVariable)
    }

    fn plan(&self) -> Result<Plan> {
        let Options { config, server, mut environment } = Options::from_arg_matches(&self.0)?;
        if let Some(path) = config {
            return config::read(&path, &self.0);
        }
        if !environment.relay && self.is_from_variable("relay_key") {
            environment.relay_key.clear();
        }
        let (attributes, place) = (Context::default(), Place::default());
        let only = Description { name: None, args: environment, attributes, place };
        Ok(Plan { server, place: Place::default(), environments: vec![only] })
    }

    async fn serve(&self, mut plan: Plan) -> Result<ExitCode> {
        let (interrupted, mut hangups) = (interrupted()?, Hangups::listen()?);
        survive_full_files()?;
        let listener = listen(plan.server.fixed.address()?).await?;
        let admin = match plan.server.fixed.admin_address()? {
            Some(address) => Some(listen(address).await?),
            None => None,
        };
        let mut running = Running::default();
        let (server, first) = running.prepare(&plan).await?;
        running.adopt(first);
        if let Some(admin) = &admin {
            complain("admin", format_args!("http://{}", admin.local_addr()?));
        }
        let (address, handle) = (listener.local_addr()?, server.handle());
        let serving = async {
            match admin {
                Some(admin) => server.serve_with_admin(listener, admin, interrupted).await,
                None => server.serve(listener, interrupted).await,
            }
        };
        let reloading = async {
            complain("listening", format_args!("http://{address}"));
            loop {
                hangups.next().await;
                let mut outcome = "after SIGHUP".to_owned();
                if let Err(error) = self.reload(&mut plan, &mut running, &handle).await {
                    let what = if self.0.contains_id("config") { "settings" } else { "tokens" };
                    let cause = output::with_causes(&error);
                    complain("warning", format_args!("{cause}; the {what} stay as they were"));
                    outcome += &format!(", without the new {what}");
                }
                running.create_exposure_files();
                complain("reloaded", outcome);
            }
        };
        // In this order, the server's warnings about its settings come before `listening`.
        tokio::select! {
            biased;
            () = serving => {}
            () = reloading => {}
        }
        running.close().await?;
        Ok(ExitCode::SUCCESS)
    }

    /// Reads the configuration and the token files again. After an error nothing has changed.
    async fn reload(
        &self,
        in_force: &mut Plan,
        running: &mut Running,
        server: &Handle,
    ) -> Result<()> {
        let mut plan = self.plan()?;
        let wanted = std::mem::replace(&mut plan.server.fixed, in_force.server.fixed.clone());
        plan.check()?;
        // Behind a proxy, loopback is as public as any address.
        if plan.is_open() && !in_force.is_open() && !plan.server.no_token {
            let why = "with no token, OFREP would admit anybody; set no_token if that is meant, or `tokens = []` to admit nobody";
            return Err(plan.place.explain(anyhow!(why)));
        }
        let (new, next) = running.prepare(&plan).await?;
        server.reconfigure(new);
        running.adopt(next);
        if wanted != plan.server.fixed {
            complain(
                "warning",
                "listen, admin_listen, no_page, max_streams and log_format change only with a restart",
            );
        }
        if in_force.server.page_token.is_some() && plan.server.page_token.is_none() {
            let effect = match plan.server.fixed.admin_listen {
                Some(_) => "need no token on the admin address",
                None => "are off",
            };
            complain(
                "warning",
                format_args!("page_token is gone, so the page and the metrics {effect}"),
            );
        }
        *in_force = plan;
        Ok(())
    }
}

fn set_log_format(server: &ServerArgs) {
    if server.fixed.log_format == LogFormat::Json {
        output::log_as_json();
    }
}

async fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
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
