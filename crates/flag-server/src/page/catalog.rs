//! The flags as the page lists them, and what `check` finds in them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use axum::extract::Request;
use flag_sdk::flag_core::{Diagnostic, SampleCheck};
use flag_sdk::{CatalogEntry, Client, Context, Reason, Snapshot, Value};
use serde_json::json;

use super::api::{aside, value_text};
use crate::caller::Caller;
use crate::shared::{Answer, Shared};

pub(crate) async fn catalog(_: Arc<Shared>, operator: Arc<Caller>, _: Request) -> Answer {
    aside(move || {
        let client = operator.environment.client();
        let (sources, overrides) = (client.snapshots(), overrides(client));
        let flags = client.catalog().into_iter().filter_map(|entry| {
            let overridden = overrides.get(&entry.key);
            flag(entry, &sources, overridden)
        });
        let findings = sources.iter().flat_map(|flags| flags.diagnostics());
        json!({
            "flags": Value::from_iter(flags),
            "findings": Value::from_iter(findings.map(finding)),
            "attributes": attributes(&sources),
        })
    })
    .await
}

/// The value of each flag that is overridden. The client is asked, since it knows of locked flags
/// and of every kind of override.
fn overrides(client: &Client) -> HashMap<String, String> {
    let mut values = HashMap::new();
    client.for_each_flag(&Context::default(), |key, result| {
        if result.reason() == Reason::Override {
            values.insert(key.to_owned(), value_text(&result));
        }
    });
    values
}

/// A flag that has come since `sources` were taken is left to the page's next request.
fn flag(entry: CatalogEntry, sources: &[Snapshot], overridden: Option<&String>) -> Option<Value> {
    let key = &entry.key;
    let (owner, flag) = sources.iter().find_map(|flags| Some((flags, flags.flag(key)?)))?;
    Some(json!({
        "key": key,
        "type": flag.value_type(),
        "preview": entry.value_preview,
        "whole": entry.value_pretty.unwrap_or_else(|| entry.default_value.to_string()),
        "rules": owner.rules(key),
        "isOff": owner.evaluate(key, &Context::default()).reason() == Reason::Disabled,
        "override": overridden,
    }))
}

fn finding(it: Diagnostic) -> Value {
    let (flag, group) = if it.subject == "flag" { (&it.key, &None) } else { (&None, &it.key) };
    json!({"severity": it.severity, "flag": flag, "group": group, "text": it.to_string(), "help": it.help})
}

fn attributes(sources: &[Snapshot]) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for flags in sources {
        names.extend(SampleCheck::new(flags).attributes().into_iter().map(str::to_owned));
    }
    names
}
