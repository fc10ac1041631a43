//! The project's tasks, run as `cargo xtask`.

#![allow(clippy::print_stderr, reason = "this is a command-line tool")]

mod bench;
mod cargo;
mod ci;
mod command;
mod package;
mod wheel;

use std::process::ExitCode;

use anyhow::{Result, bail};

use crate::cargo::Cargo;

const USAGE: &str = "\
usage: cargo xtask conformance [--suite FILE]... [FILTER]   compare our answers with the vendors'
       cargo xtask bench [SECTION]...                       race other engines, and check the targets
       cargo xtask package                                  package the crates, and try the packages
       cargo xtask wheel                                    build the Python package for manylinux2014
       cargo xtask ci                                       format, lints, docs and each feature alone";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &[String]) -> Result<()> {
    match arguments.split_first().map(|(task, rest)| (task.as_str(), rest)) {
        Some(("conformance", rest)) => {
            Cargo::new("run --quiet --package conformance --").args(rest).in_callers_folder().run()
        }
        Some(("bench", sections)) => bench::run(sections),
        Some(("package", [])) => package::run(),
        Some(("wheel", [])) => wheel::run(),
        Some(("ci", [])) => ci::run(),
        _ => bail!("{USAGE}"),
    }
}
