//! One module for each subcommand.

mod check;
mod completions;
mod diff;
mod eval;
mod explain;
mod generate;
mod list;
mod serve;
mod watch;

use std::process::ExitCode;

use anyhow::Result;
use clap::Subcommand;

#[derive(Subcommand)]
pub(crate) enum Command {
    Eval(eval::Eval),
    Explain(explain::Explain),
    List(list::List),
    Check(check::Check),
    Diff(diff::Diff),
    Generate(generate::Generate),
    Watch(watch::Watch),
    Serve(serve::Serve),
    Completions(completions::Completions),
}

impl Command {
    pub(crate) fn run(self) -> Result<ExitCode> {
        match self {
            Self::Eval(command) => command.run(),
            Self::Explain(command) => command.run(),
            Self::List(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Diff(command) => command.run(),
            Self::Generate(command) => command.run(),
            Self::Watch(command) => command.run(),
            Self::Serve(command) => command.run(),
            Self::Completions(command) => command.run(),
        }
    }
}

/// The status of a command that looks for something. A closed pipe does not hide a finding.
fn verdict(found: bool, printed: Result<()>) -> Result<ExitCode> {
    match printed {
        Err(error) if !crate::output::is_closed_pipe(&error) => Err(error),
        _ => Ok(ExitCode::from(u8::from(found))),
    }
}
