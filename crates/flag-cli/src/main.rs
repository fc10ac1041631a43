//! `flagctl`: feature flags on the command line.

mod commands;
mod input;
mod output;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;

/// The status for input or usage that is refused.
const REFUSED: u8 = 2;

/// Evaluate, explain, check, compare, watch and serve GrowthBook, FeatureHub, Sentry and feat flags.
#[derive(Parser)]
#[command(name = "flagctl", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "\
Examples:
  flagctl eval flags.json --attr targetingKey=user-123 --attr plan=pro
  flagctl explain flags.json checkout-v2 --attr targetingKey=user-123
  flagctl check flags.json
  flagctl generate flags.json --out src/flags.rs
  flagctl diff old.json new.json --contexts users.jsonl
  flagctl watch --format growthbook --url https://cdn.growthbook.io --key sdk-abc123
  flagctl serve flags.json

Exit status: 0; 1 if check finds an error, diff a difference, or generate --check a lost or retyped flag;
2 for input or usage that is refused.";

fn main() -> ExitCode {
    Cli::parse().command.run().unwrap_or_else(|error| {
        if output::is_closed_pipe(&error) {
            return ExitCode::SUCCESS;
        }
        output::complain("error", output::with_causes(&error));
        ExitCode::from(REFUSED)
    })
}
