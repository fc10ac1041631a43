use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::Args;
use flag_sdk::flag_core::{Diagnostic, Explanation, Problem, SampleCheck, Step};
use serde::Serialize;

use crate::input::context::ContextArgs;
use crate::input::flags::FlagArgs;
use crate::output::{BAD, DOUBTFUL, GOOD, Out, decider, escape};

/// Show why a user gets a flag's value, rule by rule.
#[derive(Args)]
#[command(
    override_usage = "flagctl explain [OPTIONS] [FILE] <FLAG>",
    after_help = "\
Examples:
  flagctl explain flags.json checkout-v2 --attr targetingKey=user-123 --attr plan=pro
  flagctl explain checkout-v2 --format feat --key \"$KEY\" --context '{\"targetingKey\": \"42\"}'"
)]
pub(crate) struct Explain {
    /// The flag file, or - for standard input; none with a live source
    file: Option<PathBuf>,
    /// The flag
    flag: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    context: ContextArgs,
    #[command(flatten)]
    source: FlagArgs,
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    explanation: Explanation<'a>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    hints: Vec<Diagnostic>,
}

impl Explain {
    pub(crate) fn run(self) -> Result<ExitCode> {
        let (file, keys) = self.source.operands(self.file, self.flag.into_iter().collect());
        let [key] = keys.as_slice() else { bail!("name one flag: flagctl explain FILE FLAG") };
        let context = self.context.build()?;
        let loaded = self.source.load(file.as_deref(), &context)?;
        loaded.warn_of_errors();
        loaded.require(key)?;
        let explanation = loaded.flags.explain(key, &context, &loaded.inputs);

        let mut check = SampleCheck::of_flags(&loaded.flags, [key.as_str()]);
        check.add(&context);
        let mut hints = check.finish();
        hints.retain(|hint| hint.key.as_ref() == Some(key));

        let mut out = Out::new();
        if self.json {
            // One user can well lack an attribute, and the steps say so where it matters.
            hints.retain(|it| {
                it.problem != Problem::MissingAttribute || it.message.ends_with("\"?")
            });
            out.json(&Report { explanation, hints })?;
        } else {
            let result = &explanation.evaluation;
            let why = [result.reason().to_string(), decider(result)].join(", ");
            let answer = format!("{key} = {} ({})", result.value(), why.trim_end_matches(", "));
            writeln!(out, "{}", escape(&answer))?;
            print(&explanation.steps, 1, &mut out)?;
            for hint in hints {
                writeln!(out, "{}: {}", out.paint(DOUBTFUL, "hint"), escape(&hint.message))?;
            }
        }
        out.flush()?;
        Ok(ExitCode::SUCCESS)
    }
}

fn print(steps: &[Step], depth: usize, out: &mut Out) -> io::Result<()> {
    steps.iter().try_for_each(|step| {
        let mark = if step.is_met() { out.paint(GOOD, "✓") } else { out.paint(BAD, "✗") };
        writeln!(out, "{}{mark} {}", "  ".repeat(depth), escape(&step.to_string()))?;
        print(&step.steps, depth + 1, out)
    })
}
