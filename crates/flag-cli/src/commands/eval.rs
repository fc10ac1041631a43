use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Args;
use flag_core::{Context, Evaluation};
use serde::{Serialize, Serializer};

use crate::input::context::ContextArgs;
use crate::input::flags::{self, Loaded, ParseArgs};
use crate::output::table::Table;
use crate::output::{self, Out};

/// Evaluate flags for a user, or for a file of users.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl eval flags.json --attr targetingKey=user-123 --attr plan=pro
  flagctl eval flags.json checkout-v2 --context '{\"id\": \"42\"}' --json
  flagctl eval flags.json --contexts users.jsonl --json")]
pub(crate) struct Eval {
    /// The flag file, or - for standard input
    file: PathBuf,
    /// The flags to evaluate; all of them if none is named
    #[arg(value_name = "FLAG")]
    flags: Vec<String>,
    #[command(flatten)]
    context: ContextArgs,
    /// A file with one JSON context on each line, or - for standard input
    #[arg(long, value_name = "FILE.jsonl")]
    contexts: Option<PathBuf>,
    #[command(flatten)]
    parse: ParseArgs,
    /// Print one line of JSON for each context
    #[arg(long)]
    json: bool,
}

impl Eval {
    pub(crate) fn run(self) -> Result<ExitCode> {
        crate::input::one_standard_input([Some(&self.file), self.contexts.as_ref()])?;
        let base = self.context.build()?;
        let loaded = flags::from_file(&self.file, &self.parse.options())?;
        loaded.warn_of_errors();
        let keys = loaded.select(&self.flags);

        let mut out = Out::new();
        if let Some(path) = &self.contexts {
            let mut contexts = crate::input::context::Contexts::open(path, base)?;
            while let Some((line, context)) = contexts.next()? {
                if !self.json {
                    writeln!(
                        out,
                        "line {line}: {}",
                        output::escape(&serde_json::to_string(&context)?)
                    )?;
                }
                self.print(&loaded, &keys, &context, &mut out)?;
                if !self.json {
                    writeln!(out)?;
                }
                if contexts.may_wait() {
                    out.flush()?;
                }
            }
        } else {
            self.print(&loaded, &keys, &base, &mut out)?;
        }
        out.flush()?;
        Ok(ExitCode::SUCCESS)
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
                rule(&result),
            ]);
        }
        Ok(table.write(out)?)
    }
}

/// The rule and the variation that decided, as far as there are any.
fn rule(result: &Evaluation<'_>) -> String {
    let rule = result.rule_id().map(str::to_owned).or(result.rule_index().map(|n| format!("#{n}")));
    let variation = result.variation().map(|variation| format!("variation {variation}"));
    rule.into_iter().chain(variation).collect::<Vec<_>>().join(", ")
}

struct AsObject<I>(I);

impl<I: Iterator<Item = (K, V)> + Clone, K: Serialize, V: Serialize> Serialize for AsObject<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.clone())
    }
}
