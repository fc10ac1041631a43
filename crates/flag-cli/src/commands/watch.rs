use std::io::Write;
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::Args;
use flag_sdk::{ChangeKind, Client, Context, Event, FlagSet, Inputs, State, Status, Topic, Value};
use serde::Serialize;

use crate::input::context::ContextArgs;
use crate::input::flags::{FlagArgs, ParseArgs};
use crate::input::live;
use crate::input::signal::interrupted;
use crate::output::{self, Out, escape};

/// Follow a live source, and print each change. It ends when the source does, or on Ctrl-C.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl watch --format growthbook --url https://cdn.growthbook.io --key sdk-abc123
  flagctl watch --format featurehub --url https://edge.example.com --key 'env/abc*123' --json
  FLAGCTL_KEY=https://key@sentry.example.com/42 flagctl watch --format sentry --interval 10")]
pub(crate) struct Watch {
    /// Print one line of JSON for each event
    #[arg(long)]
    json: bool,
    /// Also publish the flags to this Redis, for readers with --from-redis
    #[arg(long, value_name = "URL", env = "FLAGCTL_TO_REDIS", hide_env_values = true)]
    to_redis: Option<String>,
    #[command(flatten)]
    context: ContextArgs,
    #[command(flatten)]
    source: FlagArgs,
}

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
enum Line<'a> {
    Change { flag: &'a str, value: &'a Value },
    Delete { flag: &'a str },
    Status { status: &'static str },
}

struct Printer {
    out: Out,
    json: bool,
    context: Context,
    inputs: Inputs,
    shown: Status,
}

impl Watch {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let context = self.context.build()?;
        output::log::show_warnings();
        live::runtime()?.block_on(async {
            let interrupted = interrupted()?;
            let client = self
                .source
                .builder(None, &context, flag_sdk::Mode::Auto, self.to_redis.as_deref())?
                .build()?;
            // As in any client, Sentry's rollouts fall back on an id that lasts as long as it does.
            let device = format!("flagctl-{}", std::process::id());
            let inputs = Inputs::new().clock(std::time::SystemTime::now).device_id(device);
            let inputs = self.source.parse.overrides(inputs, &[])?;
            let mut printer = Printer {
                out: Out::new(),
                json: self.json,
                context,
                inputs,
                shown: Status::default(),
            };
            tokio::select! {
                ended = printer.follow(&client, &self.source.parse) => ended?,
                () = interrupted => client.close().await?,
            }
            Ok(ExitCode::SUCCESS)
        })
    }
}

impl Printer {
    async fn follow(&mut self, client: &Client, parse: &ParseArgs) -> Result<()> {
        let mut unchecked = true;
        // On this runtime the client has not had a turn yet, so all it has is the cache.
        let mut events = client.subscribe(Topic::All);
        for flags in client.snapshots() {
            flags.flags().try_for_each(|flag| self.change(flag.key(), &flags))?;
        }
        self.status(client.status())?;
        while !self.shown.state.is_final() {
            self.out.flush()?;
            if unchecked && self.shown.has_flags() {
                unchecked = parse.overrides(Inputs::new(), &client.snapshots()).is_err();
            }
            let Some(first) = events.recv().await else { break };
            // What has been shown is in the cache. A failure to write it comes as a status.
            let batch: Vec<_> = std::iter::successors(Some(first), |_| events.try_recv()).collect();
            if batch.iter().any(|event| matches!(event, Event::Flag(_))) {
                client.flush().await.ok();
            }
            batch.into_iter().try_for_each(|event| self.event(event))?;
        }
        self.out.flush()?;
        if self.shown.state == State::Failed {
            bail!("the source has failed for good");
        }
        Ok(())
    }

    fn event(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Flag(it) if it.kind == ChangeKind::Removed => {
                self.print(&Line::Delete { flag: &it.key })
            }
            Event::Flag(it) => self.change(&it.key, &it.flags),
            Event::Status(status) => self.status(status),
            _ => Ok(()),
        }
    }

    fn change(&mut self, flag: &str, flags: &FlagSet) -> Result<()> {
        let value = flags.evaluate_with(flag, &self.context, &self.inputs, None).value().clone();
        self.print(&Line::Change { flag, value: &value })
    }

    fn status(&mut self, status: Status) -> Result<()> {
        let shown = std::mem::replace(&mut self.shown, status.clone());
        if status.state != shown.state {
            self.print(&Line::Status { status: status.state.as_str() })?;
        }
        Ok(())
    }

    fn print(&mut self, line: &Line<'_>) -> Result<()> {
        let text = match line {
            _ if self.json => return self.out.json(line),
            Line::Change { flag, value } => format!("change  {flag} = {value}"),
            Line::Delete { flag } => format!("delete  {flag}"),
            Line::Status { status } => format!("status  {status}"),
        };
        Ok(writeln!(self.out, "{}", escape(&text))?)
    }
}
