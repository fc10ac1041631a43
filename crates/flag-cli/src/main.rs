//! `flagctl`: feature flags on the command line.

mod commands;
mod input;
mod output;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;

/// The status for input or usage that is refused.
const REFUSED: u8 = 2;

/// Evaluate GrowthBook, FeatureHub, Sentry and feat flags.
#[derive(Parser)]
#[command(name = "flagctl", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  flagctl eval flags.json --attr targetingKey=user-123 --attr plan=pro

Exit status: 0, or 2 for input or usage that is refused.";

fn main() -> ExitCode {
    Cli::parse().command.run().unwrap_or_else(|error| {
        let kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
        if kind == Some(ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        output::complain("error", format_args!("{error:#}"));
        ExitCode::from(REFUSED)
    })
}
