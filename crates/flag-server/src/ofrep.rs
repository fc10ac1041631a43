//! Evaluation, in OpenFeature's Remote Evaluation Protocol 0.3.

use std::borrow::Cow;
use std::sync::Arc;

use axum::extract::{OriginalUri, Request};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use flag_sdk::{Evaluation, Reason, Value};
use percent_encoding::percent_decode_str;
use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::message::{self, Refusal};
use crate::question;
use crate::routes::{Answer, Shared};

pub(crate) const FLAGS: &str = "/ofrep/v1/evaluate/flags";
pub(crate) const EVENTS: &str = "/ofrep/v1/events";

#[derive(Serialize)]
struct Success<'a> {
    key: &'a str,
    #[serde(skip_serializing_if = "Value::is_null")]
    value: Cow<'a, Value>,
    reason: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    variant: Option<&'a str>,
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

fn not_ready() -> Refusal {
    Refusal::internal("no flags have loaded yet; see the health route")
}

fn outcome<'a>(key: &'a str, evaluation: Evaluation<'a>) -> Result<Success<'a>, Refusal> {
    let reason = evaluation.reason();
    if let Some(code) = reason.open_feature_error() {
        let refusal = match reason {
            Reason::NotReady => not_ready(),
            Reason::FlagNotFound => {
                Refusal::new(StatusCode::NOT_FOUND, "there is no such flag").code(code)
            }
            _ => Refusal::new(
                StatusCode::BAD_REQUEST,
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
        variant: evaluation.variant(),
        metadata: Metadata(evaluation),
    })
}

pub(crate) async fn single(shared: Arc<Shared>, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let key = head.uri.path().get(FLAGS.len() + 1..).unwrap_or_default();
    let key = &*percent_decode_str(key).decode_utf8_lossy();
    let answer = match question::context(body).await {
        Ok(context) => {
            let flags = shared.client.for_user(context).await;
            flags.evaluate(key, |it| outcome(key, it).map(|it| message::json(&it)))
        }
        Err(refusal) => Err(refusal.about(key)),
    };
    shared.counts.single.count(answer)
}

pub(crate) async fn bulk(shared: Arc<Shared>, request: Request) -> Answer {
    shared.counts.bulk.count(all_flags(&shared, request).await)
}

async fn all_flags(shared: &Shared, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let context = question::context(body).await?;
    // Read before the flags, so that the stream tells of every change that the answer lacks.
    let version = shared.changes.version();
    if shared.client.snapshots().iter().all(|flags| flags.loaded().is_none()) {
        return Err(not_ready());
    }
    let flags = shared.client.for_user(context).await;
    let (mut text, mut is_empty, mut written) = (Vec::from(r#"{"flags":["#), true, Ok(()));
    flags.for_each_flag(|key, evaluation| {
        if written.is_err() {
            return;
        }
        if !is_empty {
            text.push(b',');
        }
        is_empty = false;
        written = match outcome(key, evaluation) {
            Ok(success) => serde_json::to_writer(&mut text, &success),
            Err(failure) => serde_json::to_writer(&mut text, &failure),
        };
    });
    written.map_err(Refusal::internal)?;
    if is_empty && let Some(error) = flags.load_error() {
        return Err(Refusal::internal(error));
    }

    let whole = head.extensions.get::<OriginalUri>().map(|uri| uri.path());
    let mount = whole.and_then(|path| path.strip_suffix(FLAGS)).unwrap_or_default();
    let ticket =
        shared.access.ticket.as_ref().map(|it| format!("ticket={it}&")).unwrap_or_default();
    let stream = format!("{mount}{EVENTS}?{ticket}since=");
    let digest = Sha256::new_with_prefix(&text).chain_update(&stream).finalize();
    let tag = hex::encode(&digest[..16]);
    let etag = [(header::ETAG, format!("\"{tag}\""))];
    if has_tag(&head.headers, &tag) {
        return Ok((StatusCode::NOT_MODIFIED, etag).into_response());
    }
    let streams =
        json!([{"type": "sse", "endpoint": {"requestUri": format!("{stream}{version}")}}]);
    text.extend_from_slice(format!(r#"],"eventStreams":{streams}}}"#).as_bytes());
    Ok((etag, message::json_text(text)).into_response())
}

/// A proxy that compresses marks the tag as weak.
fn has_tag(headers: &HeaderMap, tag: &str) -> bool {
    let lists = headers.get_all(header::IF_NONE_MATCH).iter().filter_map(|it| it.to_str().ok());
    let mut theirs = lists.flat_map(|list| list.split(','));
    theirs.any(|it| it.trim().trim_start_matches("W/").trim_matches('"') == tag)
}
