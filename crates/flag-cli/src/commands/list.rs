use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use flag_sdk::Context;

use crate::input::flags::FlagArgs;
use crate::output::Out;
use crate::output::table::Table;

/// List the flags, with their types and default values.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl list flags.json
  FLAGCTL_KEY=sdk-abc123 flagctl list --format growthbook --url https://cdn.growthbook.io --json")]
pub(crate) struct List {
    /// The flag file, or - for standard input; none with a live source
    file: Option<PathBuf>,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: FlagArgs,
}

impl List {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let loaded = self.source.load(self.file.as_deref(), &Context::default())?;
        loaded.warn_of_errors();
        let mut out = Out::new();
        if self.json {
            out.json(&loaded.flags.catalog())?;
        } else {
            let mut table = Table::new(["FLAG", "TYPE", "DEFAULT"]);
            for entry in loaded.flags.catalog() {
                table.row([entry.key, entry.value_type.to_string(), entry.value_preview]);
            }
            table.write(&mut out)?;
        }
        out.flush()?;
        Ok(ExitCode::SUCCESS)
    }
}
