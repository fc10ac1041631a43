mod tally;

use std::collections::HashSet;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Args;
use flag_sdk::Context;
use flag_sdk::flag_core::SampleCheck;

use self::tally::Tally;
use crate::input::context::ContextArgs;
use crate::input::flags::{self, Loaded, ParseArgs};
use crate::input::users::Contexts;
use crate::output::table::Table;
use crate::output::{Out, count, progress};

/// Count the users whose values differ between two flag files. The exit status is 1 if any do.
#[derive(Args)]
#[command(after_help = "\
Examples:
  flagctl diff yesterday.json today.json --contexts users.jsonl
  flagctl diff growthbook.json feat.json --contexts users.jsonl --json
  flagctl diff flags.json flags.json --new-strict-types --contexts users.jsonl")]
pub(crate) struct Diff {
    /// The flags before
    old: PathBuf,
    /// The flags after, which can be another vendor's
    new: PathBuf,
    /// A file of users as JSON lines, a JSON array, CSV or TSV, or - for standard input
    #[arg(long, value_name = "FILE")]
    contexts: PathBuf,
    /// Read only OLD with strict types
    #[arg(long, conflicts_with = "strict_types")]
    old_strict_types: bool,
    /// Read only NEW with strict types
    #[arg(long, conflicts_with = "strict_types")]
    new_strict_types: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    context: ContextArgs,
    #[command(flatten)]
    parse: ParseArgs,
}

impl Diff {
    pub(crate) fn run(self) -> Result<ExitCode> {
        crate::input::one_standard_input([&self.old, &self.new, &self.contexts].map(Some))?;
        let load = |path, strict: bool| {
            let options = self.parse.options();
            flags::from_file(path, &if strict { options.strict_types(true) } else { options })
        };
        let mut old = load(&self.old, self.old_strict_types)?;
        let mut new = load(&self.new, self.new_strict_types)?;
        old.inputs = self
            .parse
            .overrides(old.inputs, &[&old.flags, &new.flags].map(|it| it.clone().into()))?;
        // Both see one time, so that a rule on the time is no difference.
        new.inputs = old.inputs.clone();
        old.warn_of_errors();
        new.warn_of_errors();

        let mut tally = Tally::new(&old, &new);
        let changes = new.flags.changes_since(&old.flags);
        let mut checks = [
            (&old, SampleCheck::new(&old.flags)),
            (&new, SampleCheck::of_flags(&new.flags, changes.iter().map(|it| it.key.as_str()))),
        ];
        let is_read = |name: &str| checks.iter().any(|(_, check)| check.reads(name));
        let mut contexts = Contexts::open(&self.contexts, self.context.build()?, is_read)?;
        let bar = progress(&self.contexts);
        while let Some((line, context)) = contexts.next()? {
            tally.add(line, &context);
            checks.iter_mut().for_each(|(_, check)| check.add(&context));
            if tally.contexts % 256 == 1 {
                bar.set_position(contexts.bytes_read());
            }
        }
        drop(bar);
        ensure!(tally.contexts > 0, "{} has no contexts, so nothing was compared", contexts.name());
        tally.finish();
        warn_once_each(checks);
        super::verdict(tally.changed > 0, self.print(&tally))
    }

    fn print(&self, tally: &Tally<'_>) -> Result<()> {
        let mut out = Out::new();
        if self.json {
            out.json(tally)?;
            return Ok(out.flush()?);
        }
        let mut table = Table::new(["FLAG", "USERS", "FROM", "TO", "FOR EXAMPLE"]);
        for (key, flag) in &tally.flags {
            for change in &flag.changes {
                let examples = change.examples.iter().map(|it| example(it.line, &it.context));
                table.row([
                    (*key).to_owned(),
                    change.users.to_string(),
                    change.from.to_string(),
                    change.to.to_string(),
                    examples.collect::<Vec<_>>().join(", "),
                ]);
            }
            if flag.other > 0 {
                let [key, users, other] =
                    [key, &*flag.other.to_string(), "(other)"].map(String::from);
                table.row([key, users, other.clone(), other, String::new()]);
            }
        }
        if tally.changed > 0 {
            table.write(&mut out)?;
        }
        let (users, flags) = (count(tally.contexts, "user"), count(tally.flags.len(), "flag"));
        writeln!(out, "{} of {users} affected, in {flags}", tally.changed)?;
        Ok(out.flush()?)
    }
}

/// Warns of the rules that cannot work for the users. Both files can have the same rule.
fn warn_once_each(checks: [(&Loaded, SampleCheck<'_>); 2]) {
    let mut said = HashSet::new();
    for (loaded, check) in checks {
        for finding in check.finish() {
            if said.insert(finding.to_string()) {
                loaded.warn_of(&finding);
            }
        }
    }
}

fn example(line: usize, context: &Context) -> String {
    match ["targetingKey", "id", "userkey", "userId"].iter().find_map(|name| context.get(name)) {
        Some(id) => format!("{id} (line {line})"),
        None => format!("line {line}"),
    }
}
