use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use flag_sdk::Context;
use flag_sdk::flag_core::SampleCheck;
use serde::{Serialize, Serializer};

use crate::input::context::ContextArgs;
use crate::input::flags::{FlagArgs, Loaded};
use crate::input::users::Contexts;
use crate::output::table::Table;
use crate::output::{self, Out};

/// Evaluate flags for a user, or for a file of users.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl eval flags.json --attr targetingKey=user-123 --attr plan=pro
  flagctl eval flags.json checkout-v2 --context '{\"id\": \"42\"}' --json
  flagctl eval flags.json --contexts users.jsonl --json
  flagctl eval checkout-v2 --format growthbook --key sdk-abc123 --attr id=42")]
pub(crate) struct Eval {
    /// The flag file, or - for standard input; none with a live source
    file: Option<PathBuf>,
    /// The flags to evaluate; all of them if none is named
    #[arg(value_name = "FLAG")]
    flags: Vec<String>,
    /// Print one line of JSON for each context
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    context: ContextArgs,
    /// A file of users as JSON lines, a JSON array, CSV or TSV, or - for standard input
    #[arg(long, value_name = "FILE")]
    contexts: Option<PathBuf>,
    #[command(flatten)]
    source: FlagArgs,
}

impl Eval {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let (file, named) = self.source.operands(self.file.clone(), self.flags.clone());
        crate::input::one_standard_input([file.as_ref(), self.contexts.as_ref()])?;
        if file.is_none() && self.contexts.is_some() {
            self.source.check_serves_anyone("--contexts")?;
        }
        let base = self.context.build()?;
        let loaded = self.source.load(file.as_deref(), &base)?;
        loaded.warn_of_errors();
        let keys = loaded.select(&named);

        let mut out = Out::new();
        match &self.contexts {
            Some(path) => self.print_each(&loaded, &keys, path, base, &mut out)?,
            None => self.print(&loaded, &keys, &base, &mut out)?,
        }
        out.flush()?;
        Ok(ExitCode::SUCCESS)
    }

    /// Prints each user's results, and then warns of the rules that cannot work for these users.
    fn print_each(
        &self,
        loaded: &Loaded,
        keys: &[&str],
        path: &Path,
        base: Context,
        out: &mut Out,
    ) -> Result<()> {
        let mut check = SampleCheck::of_flags(&loaded.flags, keys.iter().copied());
        let mut contexts = Contexts::open(path, base, |name| check.reads(name))?;
        while let Some((line, context)) = contexts.next()? {
            check.add(&context);
            if !self.json {
                let user = output::escape(&serde_json::to_string(&context)?);
                writeln!(out, "line {line}: {user}")?;
            }
            self.print(loaded, keys, &context, out)?;
            if !self.json {
                writeln!(out)?;
            }
            if contexts.may_wait() {
                out.flush()?;
            }
        }
        out.flush()?;
        check.finish().iter().for_each(|finding| loaded.warn_of(finding));
        Ok(())
    }

    fn print(
        &self,
        loaded: &Loaded,
        keys: &[&str],
        context: &Context,
        out: &mut Out,
    ) -> Result<()> {
        let results = keys.iter().map(|key| (*key, loaded.evaluate(key, context)));
        if self.json {
            return out.json(&AsObject(results));
        }
        let mut table = Table::new(["FLAG", "VALUE", "REASON", "RULE"]);
        for (key, result) in results {
            table.row([
                key.into(),
                result.value().to_string(),
                result.reason().to_string(),
                output::decider(&result),
            ]);
        }
        Ok(table.write(out)?)
    }
}

struct AsObject<I>(I);

impl<I: Iterator<Item = (K, V)> + Clone, K: Serialize, V: Serialize> Serialize for AsObject<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.clone())
    }
}
