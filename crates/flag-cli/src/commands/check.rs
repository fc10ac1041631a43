use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Args;
use flag_sdk::Context;
use flag_sdk::flag_core::{Diagnostic, SampleCheck, Severity};
use serde_json::json;

use crate::input::flags::{FlagArgs, Loaded};
use crate::input::one_standard_input;
use crate::input::users::Contexts;
use crate::output::{BAD, DOUBTFUL, Out, complain, count, escape, has_warned};

/// Find errors, and rules that nobody can reach. The exit status is 1 if there is an error.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl check flags.json
  flagctl check flags.json --contexts users.jsonl --deny-warnings
  flagctl check flags.json --json | jq '.diagnostics[].message'")]
pub(crate) struct Check {
    /// The flag file, or - for standard input; none with a live source
    file: Option<PathBuf>,
    /// Also warn of rules that cannot work for these users: JSON lines, a JSON array, CSV or TSV
    #[arg(long, value_name = "FILE")]
    contexts: Option<PathBuf>,
    /// Exit with 1 for a warning too
    #[arg(long)]
    deny_warnings: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    source: FlagArgs,
}

fn check_users(loaded: &Loaded, path: &Path) -> Result<Vec<Diagnostic>> {
    let mut check = SampleCheck::new(&loaded.flags);
    let mut users = Contexts::open(path, Context::default(), |name| check.reads(name))?;
    let mut is_empty = true;
    while let Some((_, user)) = users.next()? {
        check.add(&user);
        // An evaluation warns if a pattern passes its limit.
        loaded.flags.flags().for_each(|flag| _ = loaded.evaluate(flag.key(), &user));
        is_empty = false;
    }
    ensure!(!is_empty, "{}: it has no users to check the rules against", path.display());
    Ok(check.finish())
}

impl Check {
    pub(crate) fn run(self) -> Result<ExitCode> {
        one_standard_input([self.file.as_ref(), self.contexts.as_ref()])?;
        let loaded = self.source.load(self.file.as_deref(), &Context::default())?;
        let mut found = loaded.flags.diagnostics();
        if let Some(path) = &self.contexts {
            self.source.check_serves_anyone("--contexts")?;
            found.extend(check_users(&loaded, path)?);
            found.sort_by_key(|diagnostic| diagnostic.line);
        }
        let errors = found.iter().filter(|it| it.severity == Severity::Error).count();
        let has_findings = !found.is_empty() || has_warned();
        let fails = errors > 0 || self.deny_warnings && has_findings;
        let printed = self.print(&loaded, &found, errors);
        if fails && found.is_empty() {
            complain("error", "--deny-warnings also counts the warnings on standard error");
        }
        super::verdict(fails, printed)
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
