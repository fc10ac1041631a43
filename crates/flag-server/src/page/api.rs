//! What the page asks for. Values go as JSON text, since a script would round long numbers.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::extract::Request;
use axum::http::header;
use axum::response::IntoResponse;
use flag_sdk::flag_core::{Diagnostic, SampleCheck, Step};
use flag_sdk::{Context, Evaluation, FlagSet, Status, UserFlags, Value};
use percent_encoding::percent_decode_str;
use serde_json::json;

use crate::caller::Caller;
use crate::message;
use crate::question::{self, parameter};
use crate::refusal::{Cause, Refusal};
use crate::shared::{Answer, Shared};

/// Thousands of flags take long enough to hold up a worker's other requests.
pub(super) async fn aside(write: impl FnOnce() -> Value + Send + 'static) -> Answer {
    let response = tokio::task::spawn_blocking(|| message::json(&write())).await;
    Ok(([(header::CACHE_CONTROL, "no-store")], response.map_err(Refusal::internal)?)
        .into_response())
}

/// The value as a provider gets it, which for FeatureHub's JSON is decoded.
pub(super) fn value_text(result: &Evaluation<'_>) -> String {
    result.get::<Value>().unwrap_or_default().to_string()
}

pub(crate) async fn status(shared: Arc<Shared>, operator: Arc<Caller>, _: Request) -> Answer {
    let source = |it: &Status| {
        json!({
            "name": it.name,
            "state": it.state.as_str(),
            "provenance": it.provenance,
            "age": it.age().map(|age| age.as_secs()),
            "fault": it.fault.as_ref().map(ToString::to_string),
        })
    };
    let version = operator.tag().await;
    let sources = Vec::from_iter(operator.environment.client().statuses().iter().map(source));
    let (directory, mut environments) = (Arc::clone(&shared.access.get().directory), Vec::new());
    for environment in &directory.environments {
        let Some(name) = environment.name() else { continue };
        let version = Caller::without_token(environment).tag().await;
        let state = environment.client().status().state.as_str();
        environments.push(json!({"name": name, "state": state, "version": &*version}));
    }
    aside(move || json!({"version": &*version, "sources": sources, "environments": environments}))
        .await
}

pub(crate) async fn refresh(
    shared: Arc<Shared>,
    operator: Arc<Caller>,
    request: Request,
) -> Answer {
    operator
        .environment
        .client()
        .refresh()
        .await
        .map_err(|error| Refusal::new(Cause::RefreshFailed, error))?;
    status(shared, operator, request).await
}

/// For each word of the body, the flags that have it in a list. The catalogue cuts long lists short.
pub(crate) async fn search(_: Arc<Shared>, operator: Arc<Caller>, request: Request) -> Answer {
    const MOST_WORDS: usize = 8;
    let words = question::read(request.into_body()).await?;
    aside(move || {
        let sources = operator.environment.client().snapshots();
        let listing = |word: &str| {
            let keys = sources.iter().flat_map(|flags| flags.flags_listing(word));
            json!([word, Vec::from_iter(keys)])
        };
        String::from_utf8_lossy(&words).split_whitespace().take(MOST_WORDS).map(listing).collect()
    })
    .await
}

async fn user(operator: &Caller, request: Request) -> Result<UserFlags, Refusal> {
    Ok(operator.user(question::context(request.into_body()).await?).await.unrecorded())
}

pub(crate) async fn evaluate(_: Arc<Shared>, operator: Arc<Caller>, request: Request) -> Answer {
    let user = user(&operator, request).await?;
    aside(move || {
        let mut results = Vec::new();
        user.for_each_flag(|key, it| {
            results.push(json!({"key": key, "value": value_text(&it), "reason": it.reason()}));
        });
        let (mut attributes, mut misspellings) = (BTreeSet::new(), Vec::new());
        for flags in operator.environment.client().snapshots() {
            let mut check = SampleCheck::new(&flags);
            check.add(user.context());
            attributes.extend(check.attributes().into_iter().map(str::to_owned));
            let found = check.misspellings().into_iter();
            misspellings
                .extend(found.map(|(given, meant)| json!({"given": given, "meant": meant})));
        }
        let imposed = operator.environment.attributes.iter();
        let imposed = Vec::from_iter(imposed.map(|(name, value)| format!("{name} is {value}")));
        json!({"results": results, "attributes": attributes, "misspellings": misspellings, "imposed": imposed})
    })
    .await
}

pub(crate) async fn explain(_: Arc<Shared>, operator: Arc<Caller>, request: Request) -> Answer {
    let key = percent_decode_str(parameter(&request, "flag").unwrap_or_default());
    let key = key.decode_utf8_lossy().into_owned();
    let user = user(&operator, request).await?;
    aside(move || {
        let it = user.explained(&key);
        let value = format!("{:#}", it.details.value);
        let sources = operator.environment.client().snapshots();
        let owner = sources.iter().find(|flags| flags.flag(&key).is_some());
        let hints = owner.map(|flags| hints(flags, &key, user.context())).unwrap_or_default();
        json!({"value": value, "decidedBy": it.decided_by, "steps": outline(&it.steps), "hints": hints})
    })
    .await
}

/// Why the rules of a flag and its prerequisites may not work for this user as they were entered.
fn hints(flags: &FlagSet, key: &str, user: &Context) -> Vec<String> {
    let mut check = SampleCheck::of_flags(flags, [key]);
    check.add(user);
    let hint = |found: Diagnostic| match found.key.as_deref() {
        Some(other) if other != key => format!("in the prerequisite {other:?}, {}", found.message),
        _ => found.message,
    };
    check.finish().into_iter().map(hint).collect()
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
            json!({"depth": open.len() - 1, "passed": step.is_met(), "text": format!("{step:#}")}),
        );
        open.push(step.steps.iter());
    }
    lines
}
