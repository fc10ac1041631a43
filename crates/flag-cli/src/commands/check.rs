use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use flag_sdk::Context;
use flag_sdk::flag_core::{Diagnostic, Severity};
use serde_json::json;

use crate::input::flags::{FlagArgs, Loaded};
use crate::output::{BAD, DOUBTFUL, Out, count, escape};

/// Find errors, and rules that nobody can reach. The exit status is 1 if there is an error.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl check flags.json
  flagctl check flags.json --json | jq '.diagnostics[].message'")]
pub(crate) struct Check {
    /// The flag file, or - for standard input; none with a live source
    file: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: FlagArgs,
}

impl Check {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let loaded = self.source.load(self.file.as_deref(), &Context::default())?;
        let found = loaded.flags.diagnostics();
        let errors = found.iter().filter(|it| it.severity == Severity::Error).count();
        super::verdict(errors > 0, self.print(&loaded, &found, errors))
    }

    fn print(&self, loaded: &Loaded, found: &[Diagnostic], errors: usize) -> Result<()> {
        let (mut out, flags, warnings) = (Out::new(), &loaded.flags, found.len() - errors);
        if self.json {
            out.json(&json!({
                "format": flags.format().as_str(),
                "flags": flags.len(),
                "errors": errors,
                "warnings": warnings,
                "diagnostics": found,
            }))?;
            return Ok(out.flush()?);
        }
        for diagnostic in found {
            let style = if diagnostic.severity == Severity::Error { BAD } else { DOUBTFUL };
            let (place, severity) =
                (loaded.place(diagnostic), out.paint(style, diagnostic.severity));
            writeln!(out, "{}: {severity}: {}", escape(&place), escape(&diagnostic.to_string()))?;
            writeln!(out, "  help: {}", diagnostic.help)?;
        }
        let checked = count(flags.len(), &format!("{} flag", flags.format()));
        let (errors, warnings) = (count(errors, "error"), count(warnings, "warning"));
        writeln!(out, "{}: {checked}, {errors}, {warnings}", escape(&loaded.name))?;
        Ok(out.flush()?)
    }
}
