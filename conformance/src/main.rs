//! The runner behind `cargo xtask conformance`.

#![allow(clippy::print_stdout, clippy::print_stderr, reason = "this is a command-line tool")]

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Parser;
use conformance::report::Report;
use conformance::{cases, kit, recorded, scenarios, suite};

/// Compare flag-sdk's answers with the vendors'.
#[derive(Parser)]
#[command(name = "cargo xtask conformance", bin_name = "cargo xtask conformance")]
struct Arguments {
    /// Run only the cases whose `vendor/section/name` contains this text
    filter: Option<String>,
    /// Run a copy of GrowthBook's official cases.json, and nothing else
    #[arg(long, value_name = "FILE")]
    suite: Vec<PathBuf>,
}

fn main() -> ExitCode {
    match run(Arguments::parse()) {
        Ok(report) => {
            print!("{report}");
            if report.total().failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

fn run(arguments: Arguments) -> Result<Report> {
    let mut report = Report::new(arguments.filter.unwrap_or_default());
    for file in &arguments.suite {
        suite::run(file, &mut report)?;
    }
    if arguments.suite.is_empty() {
        recorded::run(&mut report)?;
        cases::run(&mut report)?;
        scenarios::run(&mut report);
        kit::run(&mut report);
    }
    ensure!(report.total() != Default::default(), "no case matches the filter");
    Ok(report)
}
