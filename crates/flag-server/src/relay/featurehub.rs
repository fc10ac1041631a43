//! FeatureHub's poll and stream, for keys that evaluate in the client.

use std::collections::HashSet;
use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use flag_sdk::{Format, Value};
use percent_encoding::percent_decode_str;
use serde_json::json;

use super::document::{Change, Object, Written, compact, event, tag_of};
use super::{KeyHolder, Vendor, key_after, stream};
use crate::access::{Access, Area};
use crate::gate::{Admitted, Gate, SHARED_GET};
use crate::metrics::Route;
use crate::question::parameters;
use crate::refusal::{Cause, Refusal};
use crate::shared::{Answer, Shared};
use crate::{Environment, message};

const POLL: Gate<Vec<KeyHolder>> =
    Gate { route: Route::RelayPoll, area: Area::Relay, admit: admit_poll };
const STREAM: Gate<KeyHolder> =
    Gate { route: Route::RelayStream, area: Area::Relay, admit: admit_stream };

/// The members with which our client marks the features of several keys.
const OUR_MARKS: [&str; 2] = ["flagSdkKey", "flagSdkFallback"];

pub(super) struct FeatureHub;

impl Vendor for FeatureHub {
    fn format(&self) -> Format {
        Format::FeatureHub
    }

    fn write(&self, change: &Change<'_>) -> Written {
        let (mut written, mut features) = (Written::default(), Vec::new());
        let mut edited = HashSet::new();
        if let Some((flags, versions)) = change.previous.filter(|_| change.file.is_some()) {
            edited.extend(change.flags.changes_since(flags).into_iter().map(|it| it.key));
            // Those of deleted features stay, since they can be put back.
            written.versions.clone_from(versions);
        }
        for flag in change.flags.flags() {
            features.push(Object::edit(&compact(flag.source()), |feature| {
                OUR_MARKS.iter().for_each(|name| feature.remove(name));
                // For the Python SDK a feature with no lock does not exist, and one with no
                // version ends the updates.
                feature.set_if_absent("l", false);
                feature.set_if_absent("version", 0);
                if let Some(version) =
                    change.set_version(feature, flag.key(), edited.contains(flag.key()))
                {
                    written.versions.insert(flag.key().to_owned(), version);
                }
                written.deletions.insert(flag.key().to_owned(), deletion(flag.key(), feature));
            }));
        }
        let list = format!("[{}]", features.join(","));
        written.body = format!(r#"[{{"id":"relay","features":{list}}}]"#);
        written.event = event("features", &list);
        written
    }

    fn opening(&self) -> &'static str {
        "event: ack\ndata: {\"status\":\"discover\"}\n\n"
    }

    fn heartbeat(&self) -> &'static str {
        "event: ack\ndata: {\"status\":\"heartbeat\"}\n\n"
    }

    fn wrong_key(&self) -> StatusCode {
        StatusCode::NOT_FOUND
    }
}

/// The Python SDK keeps a feature that a list omits.
fn deletion(key: &str, feature: &Object) -> String {
    let member = |name| feature.get(name).and_then(|json| json.parse::<Value>().ok());
    let data = json!({"id": member("id"), "key": key, "type": member("type")});
    event("delete_feature", &data.to_string())
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    Router::new()
        .route("/features", POLL.guard(shared, SHARED_GET, poll))
        .route("/features/", POLL.guard(shared, SHARED_GET, poll))
        .route("/features/{*key}", STREAM.guard(shared, SHARED_GET, stream::open))
}

impl Admitted for Vec<KeyHolder> {
    fn environment(&self) -> Option<&Arc<Environment>> {
        self.first().map(|holder| &holder.environment)
    }
}

fn admit(access: &Access, key: &str) -> Result<KeyHolder, Refusal> {
    let holder = KeyHolder::admit(access, &FeatureHub, Some(key));
    let is_relayed = !holder.as_ref().is_err_and(|it| matches!(it.cause, Cause::UnknownRoute));
    if is_relayed && !key.contains('*') {
        let why = "the relay serves only keys that evaluate in the client, which have a * in them";
        return Err(Refusal::new(Cause::WrongKey, why).status(StatusCode::BAD_REQUEST));
    }
    holder
}

/// A poll can have several keys. Like Edge, this passes over those that it does not know.
fn admit_poll(access: &Access, request: &Request) -> Result<Vec<KeyHolder>, Refusal> {
    let (mut holders, mut refusal) = (Vec::<KeyHolder>::new(), None);
    for key in parameters(request, "apiKey") {
        match admit(access, &percent_decode_str(key).decode_utf8_lossy()) {
            Ok(new) if holders.iter().any(|it| Arc::ptr_eq(&it.environment, &new.environment)) => {}
            Ok(new) => holders.push(new),
            Err(why) => refusal = Some(why),
        }
    }
    if holders.is_empty() {
        return Err(refusal.unwrap_or_else(|| super::unknown_key(access, &FeatureHub)));
    }
    Ok(holders)
}

/// After any status but 404, the Python SDK would ask again without a pause.
fn admit_stream(access: &Access, request: &Request) -> Result<KeyHolder, Refusal> {
    let key = key_after("/features/", request).unwrap_or_default();
    admit(access, &key).map_err(|refusal| refusal.status(StatusCode::NOT_FOUND))
}

async fn poll(shared: Arc<Shared>, holders: Vec<KeyHolder>, request: Request) -> Answer {
    let holders = match <[_; 1]>::try_from(holders) {
        Ok([only]) => return super::poll(shared, only, request).await,
        Err(several) => several,
    };
    let mut offers = Vec::new();
    for holder in &holders {
        offers.push(holder.offer().await?);
    }
    let tag = tag_of(&String::from_iter(offers.iter().map(|it| it.document.tag.as_str())));
    let answer = if message::has_tag(request.headers(), &tag) {
        StatusCode::NOT_MODIFIED.into_response()
    } else {
        // Each body is a list of one environment.
        let bodies = offers.iter().map(|offer| &offer.document.body);
        let environments: Vec<_> = bodies.map(|body| &body[1..body.len() - 1]).collect();
        let list = [b"[", &environments.join(&b',')[..], b"]"].concat();
        message::compressed_json(list, request.headers())
    };
    let answer = ([(header::ETAG, format!("\"{tag}\""))], answer).into_response();
    Ok(match offers.iter().max_by_key(|offer| offer.is_stale) {
        Some(worst) => worst.add_note(answer),
        None => answer,
    })
}
