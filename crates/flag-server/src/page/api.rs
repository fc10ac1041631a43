//! What the page asks for. Values go as JSON text, since a script would round long numbers.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use flag_sdk::flag_core::{Diagnostic, Step};
use flag_sdk::{CatalogEntry, Status, UserFlags, Value};
use percent_encoding::percent_decode_str;
use serde_json::json;

use crate::message::{self, Refusal};
use crate::question::{self, parameter};
use crate::routes::{Answer, Shared};

/// Thousands of flags take long enough to hold up a worker's other requests.
async fn aside(write: impl FnOnce() -> Value + Send + 'static) -> Answer {
    let response = tokio::task::spawn_blocking(|| message::json(&write())).await;
    Ok(([(header::CACHE_CONTROL, "no-store")], response.map_err(Refusal::internal)?)
        .into_response())
}

pub(crate) async fn status(shared: Arc<Shared>, _: Request) -> Answer {
    let source = |it: &Status| {
        json!({
            "name": it.name,
            "state": it.state.as_str(),
            "provenance": it.provenance,
            "age": it.age().map(|age| age.as_secs()),
            "fault": it.fault.as_ref().map(ToString::to_string),
        })
    };
    let version = shared.changes.tag().await;
    let sources = Vec::from_iter(shared.client.statuses().iter().map(source));
    aside(move || json!({"version": &*version, "sources": sources})).await
}

pub(crate) async fn refresh(shared: Arc<Shared>, request: Request) -> Answer {
    shared.client.refresh().await.map_err(|error| Refusal::new(StatusCode::BAD_GATEWAY, error))?;
    status(shared, request).await
}

pub(crate) async fn catalog(shared: Arc<Shared>, _: Request) -> Answer {
    let sources = shared.client.snapshots();
    let flag = move |it: CatalogEntry| {
        let owner = sources.iter().find(|flags| flags.flag(&it.key).is_some());
        let rules = owner.map(|flags| flags.rules(&it.key)).unwrap_or_default();
        let whole = it.value_pretty.unwrap_or_else(|| it.default_value.to_string());
        json!({"key": it.key, "type": it.value_type, "preview": it.value_preview, "whole": whole, "rules": rules})
    };
    let finding = |it: Diagnostic| {
        let flag = it.key.as_ref().filter(|_| it.subject == "flag");
        json!({"severity": it.severity, "flag": flag, "text": it.to_string(), "help": it.help})
    };
    aside(move || {
        let findings = shared.client.snapshots().into_iter().flat_map(|flags| flags.diagnostics());
        json!({
            "flags": Value::from_iter(shared.client.catalog().into_iter().map(flag)),
            "findings": Value::from_iter(findings.map(finding)),
        })
    })
    .await
}

/// For each word of the body, the flags that have it in a list. The catalogue cuts long lists short.
pub(crate) async fn search(shared: Arc<Shared>, request: Request) -> Answer {
    const MOST_WORDS: usize = 8;
    let words = question::read(request.into_body()).await?;
    aside(move || {
        let sources = shared.client.snapshots();
        let listing = |word: &str| {
            let keys = sources.iter().flat_map(|flags| flags.flags_listing(word));
            json!([word, Vec::from_iter(keys)])
        };
        String::from_utf8_lossy(&words).split_whitespace().take(MOST_WORDS).map(listing).collect()
    })
    .await
}

async fn user(shared: &Shared, request: Request) -> Result<UserFlags, Refusal> {
    Ok(shared.client.for_user(question::context(request.into_body()).await?).await.unrecorded())
}

pub(crate) async fn evaluate(shared: Arc<Shared>, request: Request) -> Answer {
    let user = user(&shared, request).await?;
    aside(move || {
        let mut results = Vec::new();
        user.for_each_flag(|key, it| {
            let value = it.get::<Value>().unwrap_or_default().to_string();
            results.push(json!({"key": key, "value": value, "reason": it.reason()}));
        });
        results.into()
    })
    .await
}

pub(crate) async fn explain(shared: Arc<Shared>, request: Request) -> Answer {
    let key = percent_decode_str(parameter(&request, "flag").unwrap_or_default());
    let key = key.decode_utf8_lossy().into_owned();
    let user = user(&shared, request).await?;
    aside(move || {
        let it = user.explained(&key);
        let value = format!("{:#}", it.details.value);
        json!({"value": value, "decidedBy": it.decided_by, "steps": outline(&it.steps)})
    })
    .await
}

/// The steps in reading order, each with its depth.
fn outline(steps: &[Step]) -> Vec<Value> {
    let (mut lines, mut open) = (Vec::new(), vec![steps.iter()]);
    while let Some(siblings) = open.last_mut() {
        let Some(step) = siblings.next() else {
            open.pop();
            continue;
        };
        lines.push(
            json!({"depth": open.len() - 1, "passed": step.passed, "text": format!("{:#}", step.check)}),
        );
        open.push(step.steps.iter());
    }
    lines
}
