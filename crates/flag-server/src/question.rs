//! Reading a request's query, headers and body.

use std::fmt::{self, Display};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName};
use flag_sdk::flag_core::parse_json;
use flag_sdk::{Context, Value};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::limits::{BODY_BYTES, PATIENCE};
use crate::refusal::{Cause, Refusal};

/// A parameter of the query, still percent-encoded.
pub(crate) fn parameter<'r>(request: &'r Request, name: &str) -> Option<&'r str> {
    parameters(request, name).next()
}

/// Each value of a parameter that can be repeated.
pub(crate) fn parameters<'r>(request: &'r Request, name: &str) -> impl Iterator<Item = &'r str> {
    let pairs = request.uri().query().unwrap_or_default().split('&');
    pairs.filter_map(move |pair| pair.strip_prefix(name)?.strip_prefix('='))
}

pub(crate) fn header_text<'h>(headers: &'h HeaderMap, name: &HeaderName) -> Option<&'h str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

/// The user in a body of the form `{"context": {…}}`.
pub(crate) async fn context(body: Body) -> Result<Context, Refusal> {
    #[derive(Deserialize)]
    struct Question {
        #[serde(deserialize_with = "usual_context")]
        context: Context,
    }

    let bytes = read(body).await?;
    // Serde also reads a struct from an array.
    let object = str::from_utf8(&bytes).ok().filter(|text| text.starts_with('{'));
    match object.and_then(|text| serde_json::from_str(text).ok()) {
        Some(Question { context }) => Ok(context),
        None => unusual_context(&bytes),
    }
}

/// Reads a few attributes with plain names, and spares them the way through a map.
fn usual_context<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Context, D::Error> {
    struct Attributes;

    impl<'de> Visitor<'de> for Attributes {
        type Value = Context;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Context, A::Error> {
            let mut context = Context::default();
            // Setting an attribute can search the others, which is too slow for thousands.
            for _ in 0..64 {
                let Some((name, value)) = map.next_entry::<&str, Value>()? else {
                    return Ok(context);
                };
                context.set(name, value);
            }
            Err(A::Error::custom("many attributes"))
        }
    }

    deserializer.deserialize_map(Attributes)
}

/// Reads all other bodies, and tells the kinds of mistake apart.
#[cold]
fn unusual_context(bytes: &[u8]) -> Result<Context, Refusal> {
    let bad = |code, why: &dyn Display| Refusal::new(Cause::BadRequest, why).code(code);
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

pub(crate) async fn read(body: Body) -> Result<Bytes, Refusal> {
    let too_large = || {
        let why = format_args!("the body is past the limit of {BODY_BYTES} bytes");
        Refusal::new(Cause::TooLarge, why)
    };
    if body.size_hint().lower() > BODY_BYTES as u64 {
        return Err(too_large());
    }
    match tokio::time::timeout(PATIENCE, Limited::new(body, BODY_BYTES).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(too_large()),
        Ok(Err(error)) => Err(Refusal::new(Cause::BadRequest, error)),
        Err(_) => {
            let why = format_args!("the body did not come within {PATIENCE:?}");
            Err(Refusal::new(Cause::Timeout, why))
        }
    }
}
