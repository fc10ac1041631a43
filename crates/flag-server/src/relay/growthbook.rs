//! GrowthBook's poll and stream for a key, and its remote evaluation for a token.

use std::sync::Arc;
use std::time::SystemTime;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, header};
use axum::response::Response;
use chrono::{DateTime, SecondsFormat};
use flag_sdk::flag_core::parse_json;
use flag_sdk::{Context, Format, Inputs, Value};
use serde::Deserialize;
use serde_json::Map;

use super::document::{Change, Object, WHOLE, Written, event};
use super::feed::epoch_millis;
use super::{KeyHolder, Vendor, key_after, stream};
use crate::access::{Access, Area};
use crate::caller::Caller;
use crate::events::{Listener, Wording};
use crate::gate::{Admitted, Gate, SHARED_GET, SHARED_POST};
use crate::metrics::Route;
use crate::refusal::{Cause, Refusal};
use crate::shared::{Answer, Shared};
use crate::tokens::Secret;
use crate::{Environment, message, question};

const POLL: Gate<KeyHolder> =
    Gate { route: Route::RelayPoll, area: Area::Relay, admit: admit_poll };
const STREAM: Gate<Visitor> =
    Gate { route: Route::RelayStream, area: Area::Relay, admit: admit_stream };
const EVALUATION: Gate<Arc<Caller>> =
    Gate { route: Route::RemoteEvaluation, area: Area::Relay, admit: admit_evaluation };

const OFFERS_STREAM: HeaderName = HeaderName::from_static("x-sse-support");
const HEARTBEAT: &str = "data:\n\n";
const DATE: &str = "dateUpdated";

/// The stream of remote evaluation. It opens with its event, because the JavaScript SDK does not
/// ask again after a connect, and a tab has no stream while it is hidden.
const NOTICES: Wording = Wording {
    opening: "retry: 3000\n\nevent: features-updated\ndata:\n\n",
    heartbeat: HEARTBEAT,
    event: |_| event("features-updated", ""),
    has_relay_notes: true,
};

pub(super) struct GrowthBook;

impl Vendor for GrowthBook {
    fn format(&self) -> Format {
        Format::GrowthBook
    }

    fn write(&self, change: &Change<'_>) -> Written {
        let mut written = Written { body: change.text.to_owned(), ..Written::default() };
        if let Some(stated) = change.flags.revision() {
            let date = change.held_version(WHOLE, stated);
            let is_as_before =
                change.last_version(WHOLE).is_some_and(|last| last.highest == date.highest);
            if change.file.is_some() || is_as_before {
                let text = date_with_more_digits(date.highest, change.time);
                written.body = Object::edit(change.text, |payload| payload.set(DATE, text));
            }
            written.versions.insert(WHOLE.to_owned(), date);
        }
        written.event = event("features", &written.body);
        written
    }

    fn opening(&self) -> &'static str {
        "retry: 3000\n\n"
    }

    fn heartbeat(&self) -> &'static str {
        HEARTBEAT
    }
}

/// The JavaScript SDK ignores a payload whose date has the same text as the last. So the time of
/// the change follows the milliseconds, which leaves the order of different dates as it is.
fn date_with_more_digits(date: u64, time_of_change: u64) -> String {
    let date = DateTime::from_timestamp_millis(date as i64).unwrap_or_default();
    let text = date.to_rfc3339_opts(SecondsFormat::Millis, true);
    format!("{}{time_of_change:013}Z", text.trim_end_matches('Z'))
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    Router::new()
        .route("/api/features/{*key}", POLL.guard(shared, SHARED_GET, poll))
        .route("/sub/{*key}", STREAM.guard(shared, SHARED_GET, subscribe))
        .route("/api/eval/{*key}", EVALUATION.guard(shared, SHARED_POST, evaluate))
}

/// An SDK that may have the rules, or a browser that may have only values.
enum Visitor {
    WithKey(KeyHolder),
    WithToken(Arc<Caller>),
}

impl Admitted for Visitor {
    fn environment(&self) -> Option<&Arc<Environment>> {
        match self {
            Self::WithKey(holder) => holder.environment(),
            Self::WithToken(caller) => caller.environment(),
        }
    }
}

fn admit_poll(access: &Access, request: &Request) -> Result<KeyHolder, Refusal> {
    KeyHolder::admit(access, &GrowthBook, key_after("/api/features/", request).as_deref())
}

fn admit_stream(access: &Access, request: &Request) -> Result<Visitor, Refusal> {
    key_or_token(access, &key_after("/sub/", request).unwrap_or_default())
}

fn admit_evaluation(access: &Access, request: &Request) -> Result<Arc<Caller>, Refusal> {
    Ok(match key_or_token(access, &key_after("/api/eval/", request).unwrap_or_default())? {
        Visitor::WithKey(holder) => Arc::new(Caller::without_token(&holder.environment)),
        Visitor::WithToken(caller) => caller,
    })
}

fn key_or_token(access: &Access, given: &str) -> Result<Visitor, Refusal> {
    match access.directory.with_token(&Secret::new(given)) {
        Some(caller) => Ok(Visitor::WithToken(Arc::clone(caller))),
        None => KeyHolder::admit(access, &GrowthBook, Some(given)).map(Visitor::WithKey),
    }
}

/// The JavaScript SDK streams only after this header, which a browser hides unless it is named.
fn offer_stream(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(OFFERS_STREAM, HeaderValue::from_static("enabled"));
    let exposed = HeaderValue::from_static("ETag, x-sse-support");
    headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
    response
}

async fn poll(shared: Arc<Shared>, holder: KeyHolder, request: Request) -> Answer {
    super::poll(shared, holder, request).await.map(offer_stream)
}

async fn subscribe(shared: Arc<Shared>, visitor: Visitor, request: Request) -> Answer {
    match visitor {
        Visitor::WithKey(holder) => stream::open(shared, holder, request).await,
        Visitor::WithToken(caller) => {
            let place = stream::take_place(&shared, &caller.environment, &GrowthBook).await?;
            Ok(Listener::new(shared, &caller, &NOTICES, place).await.into_response())
        }
    }
}

/// The body of a request for remote evaluation.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Question {
    attributes: Option<Context>,
    forced_variations: Option<Map<String, Value>>,
    forced_features: Option<Vec<(String, Value)>>,
    url: Option<String>,
}

impl Question {
    async fn read(body: Body) -> Result<Self, Refusal> {
        let bytes = question::read(body).await?;
        let bad = |why: String| Refusal::new(Cause::BadRequest, why).code("PARSE_ERROR");
        match parse_json(&String::from_utf8_lossy(&bytes)).map_err(|it| bad(it.to_string()))? {
            json @ Value::Object(_) => Self::deserialize(json).map_err(|it| bad(it.to_string())),
            _ => Err(bad(r#"expected {"attributes": {…}}"#.to_owned())),
        }
    }

    fn add_to(self, mut inputs: Inputs, caller: &Caller) -> Inputs {
        for (experiment, index) in self.forced_variations.unwrap_or_default() {
            // An index that no variation has, such as -1, keeps the user out of the experiment.
            let index = index.as_u64().and_then(|index| index.try_into().ok());
            inputs = inputs.force_variation(experiment, index.unwrap_or(usize::MAX));
        }
        for (key, value) in self.forced_features.unwrap_or_default() {
            if caller.sees(&key) {
                inputs = inputs.force_value(key, value);
            }
        }
        match self.url.filter(|url| !url.is_empty()) {
            Some(url) => inputs.url(url),
            None => inputs,
        }
    }
}

async fn evaluate(_: Arc<Shared>, caller: Arc<Caller>, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let mut question = Question::read(body).await?;
    let offer = super::offer(&caller.environment, &GrowthBook).await?;
    let user = caller.user(question.attributes.take().unwrap_or_default()).await;
    let user = user.inputs(|inputs| question.add_to(inputs, &caller));
    let mut payload = user.hand_off(|key| caller.sees(key));
    let features = payload["features"].as_object_mut().into_iter().flat_map(Map::values_mut);
    for tracks in features.filter_map(|it| it.pointer_mut("/rules/0/tracks")?.as_array_mut()) {
        tracks.retain_mut(|track| hide_flag(track, &caller));
    }
    if let Some(date) = offer.document.versions.get(WHOLE) {
        // Each answer can differ from the last, as by an experiment that has begun meanwhile.
        payload[DATE] = date_with_more_digits(date.highest, epoch_millis(SystemTime::now())).into();
    }
    let response = message::compressed_json(payload.to_string().into(), &head.headers);
    Ok(offer_stream(offer.add_note(response)))
}

/// The exposure of a prerequisite counts also if the caller may not know of that flag. This takes
/// the flag's key out of it, and returns whether it then names the flag nowhere.
fn hide_flag(track: &mut Value, caller: &Caller) -> bool {
    let flag = track["result"]["featureId"].as_str();
    let Some(hidden) = flag.filter(|key| !caller.sees(key)).map(str::to_owned) else { return true };
    track["result"]["featureId"] = Value::Null;
    track["experiment"]["key"] != hidden
}
