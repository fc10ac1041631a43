//! Evaluation, in OpenFeature's Remote Evaluation Protocol 0.3.

use std::borrow::Cow;
use std::sync::Arc;

use axum::extract::Request;
use flag_sdk::{Client, Evaluation, Reason, Value};
use percent_encoding::percent_decode_str;
use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

use crate::caller::Caller;
use crate::message;
use crate::question;
use crate::refusal::{Cause, Refusal};
use crate::shared::{Answer, Shared};

pub(crate) const FLAGS: &str = "/ofrep/v1/evaluate/flags";
pub(crate) const EVENTS: &str = "/ofrep/v1/events";

#[derive(Serialize)]
pub(crate) struct Success<'a> {
    key: &'a str,
    #[serde(skip_serializing_if = "Value::is_null")]
    value: Cow<'a, Value>,
    reason: &'static str,
    /// Python's provider fails on an answer without one, even if that has no value.
    variant: Cow<'a, str>,
    #[serde(skip_serializing_if = "Metadata::is_empty")]
    metadata: Metadata<'a>,
}

/// What OFREP has no member for. Each value must be a scalar.
struct Metadata<'a>(Evaluation<'a>);

impl Metadata<'_> {
    fn texts(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let Self(it) = self;
        let reason = Some(it.reason().as_str()).filter(|own| *own != standard(it.reason()));
        let experiment = it.experiment().map(|it| it.experiment_key());
        let texts = [("reason", reason), ("ruleId", it.rule_id()), ("experiment", experiment)];
        texts.into_iter().filter_map(|(name, text)| Some((name, text?)))
    }

    fn is_empty(&self) -> bool {
        self.texts().next().is_none() && !self.0.is_provisional()
    }
}

impl Serialize for Metadata<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.texts().try_for_each(|(name, text)| map.serialize_entry(name, text))?;
        if self.0.is_provisional() {
            map.serialize_entry("provisional", &true)?;
        }
        map.end()
    }
}

/// OFREP's list of reasons lacks OpenFeature's `DEFAULT`.
fn standard(reason: Reason) -> &'static str {
    if reason == Reason::Default { "STATIC" } else { reason.open_feature_reason() }
}

pub(crate) fn not_ready() -> Refusal {
    Refusal::new(Cause::NotReady, "no flags have loaded yet; see the health route")
}

pub(crate) fn outcome<'a>(
    key: &'a str,
    evaluation: Evaluation<'a>,
) -> Result<Success<'a>, Refusal> {
    let reason = evaluation.reason();
    if let Some(code) = reason.open_feature_error() {
        let refusal = match reason {
            Reason::NotReady => not_ready(),
            Reason::FlagNotFound => {
                Refusal::new(Cause::UnknownFlag, "there is no such flag").code(code)
            }
            _ => Refusal::new(
                Cause::BrokenFlag,
                format_args!("the flag cannot be evaluated: {reason}"),
            )
            .code(code),
        };
        return Err(refusal.about(key));
    }
    let value = evaluation.value();
    // FeatureHub's JSON travels as text.
    let decoded = value.is_string().then(|| evaluation.get()).flatten();
    Ok(Success {
        key,
        value: decoded.map_or(Cow::Borrowed(value), Cow::Owned),
        reason: standard(reason),
        variant: evaluation.variant_or_derived(),
        metadata: Metadata(evaluation),
    })
}

pub(crate) async fn single(_: Arc<Shared>, caller: Arc<Caller>, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let key = key_in(head.uri.path()).unwrap_or_default();
    let key = &*percent_decode_str(key).decode_utf8_lossy();
    let metrics = &caller.environment.state.metrics;
    let respond = |evaluation: Evaluation<'_>| {
        metrics.count_evaluation(key, &evaluation);
        Ok(message::json(&outcome(key, evaluation)?))
    };
    let answer = match question::context(body).await {
        Ok(context) if caller.sees(key) => caller.user(context).await.evaluate(key, respond),
        Ok(_) => respond(unknown_flag(caller.environment.client())),
        Err(refusal) => Err(refusal.about(key)),
    };
    metrics.single.count(&answer);
    answer
}

/// What a key gives that no source has.
fn unknown_flag(client: &Client) -> Evaluation<'static> {
    let is_loaded = client.snapshots().iter().all(|flags| flags.loaded().is_some());
    Evaluation::without_value(if is_loaded { Reason::FlagNotFound } else { Reason::NotReady })
}

/// The flag that the path of a single evaluation names, still percent-encoded.
pub(crate) fn key_in(path: &str) -> Option<&str> {
    let route = path.strip_prefix(FLAGS).or_else(|| path.strip_prefix('/')?.strip_prefix(FLAGS));
    route?.strip_prefix('/').filter(|key| !key.is_empty())
}
