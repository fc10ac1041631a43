mod module;
mod names;
mod typing;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result, ensure};
use clap::Args;
use flag_sdk::flag_core::ValueType;
use flag_sdk::{Context, FlagSet};

use crate::input::flags::FlagArgs;
use crate::output::{Out, complain, count, escape};

/// Write a Rust module with a typed method for each flag, so that a wrong key does not compile.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl generate flags.json --out src/flags.rs
  flagctl generate flags.json --out src/flags.rs --check")]
pub(crate) struct Generate {
    /// The flag file, or - for standard input; none with a live source
    file: Option<PathBuf>,
    /// Write the module to this file, and not to standard output
    #[arg(long, value_name = "PATH")]
    out: Option<PathBuf>,
    /// Write nothing, and exit with 1 if a flag of that module is gone or has another type
    #[arg(long, requires = "out")]
    check: bool,
    #[command(flatten)]
    source: FlagArgs,
}

impl Generate {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let loaded = self.source.load(self.file.as_deref(), &Context::default())?;
        loaded.warn_of_errors();
        match &self.out {
            Some(path) if self.check => return check(&loaded.flags, path),
            Some(path) => {
                let real = |path: &Path| path.canonicalize().ok();
                let is_input =
                    self.file.as_deref().and_then(real).is_some_and(|it| Some(it) == real(path));
                ensure!(!is_input, "--out {}: that is the flag file", path.display());
                write(path, &module::write(&loaded.flags)?)
                    .with_context(|| path.display().to_string())?;
            }
            None => {
                let mut out = Out::new();
                out.write_all(module::write(&loaded.flags)?.as_bytes())?;
                out.flush()?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// A module that is as it should be is left alone, so that Cargo does not build it again.
fn write(path: &Path, module: &str) -> std::io::Result<()> {
    if path.is_file() && std::fs::read(path)? == module.as_bytes() {
        return Ok(());
    }
    std::fs::write(path, module)
}

fn check(flags: &FlagSet, path: &Path) -> Result<ExitCode> {
    let name = path.display().to_string();
    let text = std::fs::read_to_string(path).with_context(|| name.clone())?;
    let declared = module::declared_flags(&text).with_context(|| name.clone())?;
    let mut broken = Vec::new();
    for (key, was) in &declared {
        match flags.flag(key).map(typing::type_of) {
            None => broken.push(format!("the flag {key:?} is gone")),
            Some(ValueType::Null) => {}
            // A method for a flag of no known type returns any value.
            Some(now) if now.to_string() == *was || was == "null" => {}
            Some(now) => {
                broken.push(format!("the flag {key:?} was of the type {was}, and is now {now}"))
            }
        }
    }
    if broken.is_empty() {
        complain("checked", format_args!("{name}: {}", count(declared.len(), "flag")));
    }
    let print = || {
        let mut out = Out::new();
        for finding in &broken {
            writeln!(out, "{}", escape(&format!("{name}: {finding}")))?;
        }
        Ok(out.flush()?)
    };
    super::verdict(!broken.is_empty(), print())
}
