//! Generated flags and users, with the answers that the vendors' own engines gave.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use flag_core::{Context, ParseOptions};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::report::Report;
use crate::{compare, files_in, read_json, stem};

/// Marks an answer on which a vendor's server and SDK disagree.
pub const DISPUTED: &str = "?";

/// One file of `recorded/`.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Recording {
    /// Whether GrowthBook's strict types apply.
    #[serde(default)]
    pub strict_types: bool,
    /// The flag document, as text, since a member can be there twice.
    pub payload: Box<serde_json::value::RawValue>,
    /// The users.
    pub contexts: Vec<Context>,
    /// For each flag, its value for each user.
    pub expected: BTreeMap<String, Vec<Value>>,
}

/// Checks every recorded answer.
pub fn run(report: &mut Report) -> Result<()> {
    let inputs = flag_core::Inputs::new().clock(std::time::SystemTime::now);
    for file in files_in("recorded")? {
        let recording: Recording = read_json(&file)?;
        let options = ParseOptions::new().strict_types(recording.strict_types);
        let flags = options.parse(recording.payload.get().as_bytes())?;
        let variant = stem(&file).replace(flags.format().as_str(), "");
        let section = format!("{}/recorded{variant}", flags.format());

        for (key, answers) in &recording.expected {
            ensure!(answers.len() == recording.contexts.len(), "{section}: {key} lacks answers");
            for (index, (context, expected)) in recording.contexts.iter().zip(answers).enumerate() {
                let name = format!("{key} for user {index}");
                if expected == DISPUTED {
                    report.skip(&section, &name);
                    continue;
                }
                let check = || {
                    compare::equal(
                        flags.evaluate_with(key, context, &inputs, None).value(),
                        expected,
                    )
                };
                let source = flags.flag(key).map_or("missing", |flag| flag.source());
                report.case((&section, &name), check, || format!("{source} {}", json!(context)));
            }
        }
    }
    Ok(())
}
