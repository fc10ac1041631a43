//! Reading requests, and writing answers and refusals.

use std::fmt::Display;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use flag_sdk::flag_core::parse_json;
use flag_sdk::{Context, Value};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::{Deserialize, Serialize};

use crate::limits::{BODY_BYTES, PATIENCE};

/// An error, in OFREP's shape.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Refusal {
    #[serde(skip)]
    status: StatusCode,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    error_code: &'static str,
    error_details: String,
}

impl Refusal {
    pub(crate) fn new(status: StatusCode, details: impl Display) -> Self {
        Self { status, key: None, error_code: "GENERAL", error_details: details.to_string() }
    }

    pub(crate) fn code(self, error_code: &'static str) -> Self {
        Self { error_code, ..self }
    }

    pub(crate) fn about(self, key: &str) -> Self {
        Self { key: Some(key.to_owned()), ..self }
    }

    pub(crate) fn internal(details: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, details)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::TOO_MANY_REQUESTS => Some([(header::RETRY_AFTER, "10")]),
            _ => None,
        };
        (self.status, advice, json(&self)).into_response()
    }
}

pub(crate) fn json(value: &impl Serialize) -> Response {
    match serde_json::to_vec(value) {
        Ok(text) => json_text(text),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

pub(crate) fn json_text(text: Vec<u8>) -> Response {
    let mut response = Response::new(Body::from(text));
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

/// A parameter of the query. Ours have nothing to decode.
pub(crate) fn parameter<'r>(request: &'r Request, name: &str) -> Option<&'r str> {
    request.uri().query()?.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

/// The user in a body of the form `{"context": {…}}`.
pub(crate) async fn context(body: Body) -> Result<Context, Refusal> {
    #[derive(Deserialize)]
    struct Question {
        context: Context,
    }

    let bytes = read(body).await?;
    match serde_json::from_slice::<Question>(&bytes) {
        // Serde also reads a struct from an array.
        Ok(question) if bytes.starts_with(b"{") => Ok(question.context),
        _ => unusual_context(&bytes),
    }
}

/// Tells the kinds of mistake apart, and reads what JavaScript writes and `serde_json` refuses.
#[cold]
fn unusual_context(bytes: &[u8]) -> Result<Context, Refusal> {
    let bad = |code, why: &dyn Display| Refusal::new(StatusCode::BAD_REQUEST, why).code(code);
    let text = str::from_utf8(bytes).map_err(|error| bad("PARSE_ERROR", &error))?;
    let Value::Object(mut body) = parse_json(text).map_err(|error| bad("PARSE_ERROR", &error))?
    else {
        return Err(bad("PARSE_ERROR", &r#"expected {"context": {…}}"#));
    };
    match body.remove("context") {
        Some(context) => context.try_into().map_err(|error| bad("INVALID_CONTEXT", &error)),
        // A provider with no context sends `{}`. Anything else is a user in the wrong place.
        None if body.is_empty() => Ok(Context::default()),
        None => Err(bad("INVALID_CONTEXT", &"the body has no \"context\"")),
    }
}

async fn read(body: Body) -> Result<Bytes, Refusal> {
    let too_large = || {
        let why = format_args!("the body is past the limit of {BODY_BYTES} bytes");
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, why)
    };
    if body.size_hint().lower() > BODY_BYTES as u64 {
        return Err(too_large());
    }
    match tokio::time::timeout(PATIENCE, Limited::new(body, BODY_BYTES).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(error)) => Err(Refusal::new(StatusCode::BAD_REQUEST, error)),
        Err(_) => {
            let why = format_args!("the body did not come within {PATIENCE:?}");
            Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, why))
        }
    }
}
