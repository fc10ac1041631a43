//! Generated flags and users, with the answers that the vendors' own engines gave.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context as _, Result, anyhow, ensure};
use flag_core::{Context, FlagSet, Format, Inputs, ParseOptions};
use flag_sdk::{Client, Source};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::relayed::Relayed;
use crate::report::Report;
use crate::server::{PATIENCE, quick};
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

/// Checks every recorded answer, from the document itself and in a client behind our relay.
pub fn run(report: &mut Report) -> Result<()> {
    for file in files_in("recorded")? {
        let recording: Recording = read_json(&file)?;
        let flags = Arc::new(recording.options().parse(recording.payload.get().as_bytes())?);
        let format = flags.format();
        let variant = stem(&file).replace(format.as_str(), "");
        recording
            .check(report, &format!("{format}/recorded{variant}"), || Ok(Arc::clone(&flags)))?;
        recording
            .check(report, &format!("{format}/relayed{variant}"), || recording.relayed(format))?;
    }
    Ok(())
}

impl Recording {
    fn options(&self) -> ParseOptions {
        ParseOptions::new().strict_types(self.strict_types)
    }

    /// The flags as a client has them whose source is a relay of the payload.
    fn relayed(&self, format: Format) -> Result<Arc<FlagSet>> {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let relay = Relayed::start(Source::bytes(self.payload.get())).await?;
            let source = Source::from(Relayed::endpoint(format, relay.port));
            let source = source.http(quick()).parse_options(self.options());
            let client = Client::builder().source(source).build()?;
            client.wait_ready(PATIENCE).await?;
            client.snapshots()[0].loaded().cloned().context("the relay gave no flags")
        })
    }

    /// `load` is called only if the report wants one of the cases.
    fn check(
        &self,
        report: &mut Report,
        section: &str,
        load: impl FnOnce() -> Result<Arc<FlagSet>>,
    ) -> Result<()> {
        let (inputs, loaded) = (Inputs::new().clock(SystemTime::now), LazyCell::new(load));
        for (key, answers) in &self.expected {
            ensure!(answers.len() == self.contexts.len(), "{section}: {key} lacks answers");
            for (index, (context, expected)) in self.contexts.iter().zip(answers).enumerate() {
                let name = format!("{key} for user {index}");
                if expected == DISPUTED {
                    report.skip(section, &name);
                } else if report.wants(section, &name) {
                    let flags = loaded.as_ref().map_err(|error| anyhow!("{section}: {error:#}"))?;
                    let value = flags.evaluate_with(key, context, &inputs, None).value();
                    let source = flags.flag(key).map_or("missing", |flag| flag.source());
                    let input = || format!("{source} {}", json!(context));
                    report.case((section, &name), || compare::equal(value, expected), input);
                }
            }
        }
        Ok(())
    }
}
