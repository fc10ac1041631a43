//! OFREP's route for all flags at once.

use std::sync::Arc;

use axum::extract::{OriginalUri, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::caller::Caller;
use crate::message;
use crate::ofrep::{EVENTS, FLAGS, not_ready};
use crate::question::{self, parameter};
use crate::refusal::Refusal;
use crate::shared::{Answer, Shared};

const LONGEST_PREFIX: usize = 512;

pub(crate) async fn bulk(shared: Arc<Shared>, caller: Arc<Caller>, request: Request) -> Answer {
    let answer = all_flags(&shared, &caller, request).await;
    caller.environment.state.metrics.bulk.count(&answer);
    answer
}

async fn all_flags(shared: &Shared, caller: &Caller, request: Request) -> Answer {
    let state = &caller.environment.state;
    let announced =
        parameter(&request, "flagConfigEtag").filter(|it| !it.is_empty()).map(str::to_owned);
    let (head, body) = request.into_parts();
    let context = question::context(body).await?;
    if let Some(tag) = announced {
        caller.catch_up(&tag).await;
    }
    // Read before the flags, so that the stream tells of every change that the answer lacks.
    let flags_tag = caller.tag().await;
    let sources = state.client.snapshots();
    if sources.iter().all(|flags| flags.loaded().is_none()) {
        return Err(not_ready());
    }
    let user = caller.user(context).await;
    let mut results = state.rendered.results(sources, &user, &caller.view.scope);
    if results.count == 0
        && let Some(error) = user.load_error()
    {
        return Err(Refusal::internal(error));
    }
    if caller.environment.records_bulk {
        user.for_each_flag(|key, _| {
            if caller.sees(key) {
                user.record(key);
            }
        });
    }

    let stream = shared.streams.have_room().then(|| stream_uri(caller, &head));
    if stream.is_none() {
        state.metrics.streams_withheld.increment(1);
        shared.streams.warn_of_no_room();
    }
    let digest = Sha256::new_with_prefix(results.digest.to_le_bytes());
    let tag =
        hex::encode(&digest.chain_update(stream.as_deref().unwrap_or_default()).finalize()[..16]);
    let etag = [(header::ETAG, format!("\"{tag}\""))];
    if message::has_tag(&head.headers, &tag) {
        return Ok((StatusCode::NOT_MODIFIED, etag).into_response());
    }
    let end = match stream {
        Some(uri) => {
            let endpoint = json!({"requestUri": format!("{uri}since={flags_tag}")});
            format!(r#"],"eventStreams":[{{"type":"sse","endpoint":{endpoint}}}]}}"#)
        }
        None => "]}".to_owned(),
    };
    results.json.extend_from_slice(end.as_bytes());
    Ok((etag, message::compressed_json(results.json, &head.headers)).into_response())
}

/// The stream's path as the caller sees it, and the start of its query.
fn stream_uri(caller: &Caller, head: &Parts) -> String {
    let forwarded = head.headers.get("x-forwarded-prefix").and_then(|it| it.to_str().ok());
    let whole = head.extensions.get::<OriginalUri>().map(|uri| uri.path());
    let mount = whole.and_then(|path| path.strip_suffix(FLAGS));
    let mut uri = String::new();
    for path in [forwarded.filter(|prefix| is_plain_path(prefix)), mount].into_iter().flatten() {
        for segment in path.split('/').filter(|segment| !segment.is_empty()) {
            uri.extend(["/", segment]);
        }
    }
    uri.extend([EVENTS, "?"]);
    if let Some(ticket) = &caller.ticket {
        uri.extend(["ticket=", ticket, "&"]);
    }
    uri
}

/// Anything else could send the stream, and its ticket, to another place.
fn is_plain_path(path: &str) -> bool {
    path.starts_with('/')
        && path.len() <= LONGEST_PREFIX
        && path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte))
        && !path.contains("//")
        && !path.split('/').any(|segment| matches!(segment, "." | ".."))
}
