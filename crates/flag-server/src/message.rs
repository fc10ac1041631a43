//! Answers in JSON.

use std::io::Write;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use serde::Serialize;

/// A shorter answer fits in one packet as it is.
const COMPRESSED_FROM: usize = 1024;

pub(crate) fn json(value: &impl Serialize) -> Response {
    match serde_json::to_vec(value) {
        Ok(text) => json_text(text),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

/// JSON text, in gzip if it is long and the request's headers accept that.
pub(crate) fn compressed_json(text: Vec<u8>, request: &HeaderMap) -> Response {
    let vary = [(header::VARY, "Accept-Encoding")];
    if text.len() >= COMPRESSED_FROM
        && accepts_gzip(request)
        && let Some(compressed) = gzip(&text, Compression::fast())
    {
        return (vary, [(header::CONTENT_ENCODING, "gzip")], json_text(compressed)).into_response();
    }
    (vary, json_text(text)).into_response()
}

pub(crate) fn gzip(text: &[u8], level: Compression) -> Option<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), level);
    encoder.write_all(text).and_then(|()| encoder.finish()).ok()
}

pub(crate) fn accepts_gzip(request: &HeaderMap) -> bool {
    let weight_of = |wanted: &str| {
        let lists =
            request.get_all(header::ACCEPT_ENCODING).iter().filter_map(|it| it.to_str().ok());
        lists.flat_map(|list| list.split(',')).find_map(|item| {
            let (name, weight) = item.split_once(';').unwrap_or((item, "q=1"));
            let weight: f32 = weight.split_once('=')?.1.trim().parse().ok()?;
            name.trim().eq_ignore_ascii_case(wanted).then_some(weight)
        })
    };
    weight_of("gzip").or_else(|| weight_of("*")).is_some_and(|weight| weight > 0.0)
}

pub(crate) fn json_text(text: impl Into<Body>) -> Response {
    let mut response = Response::new(text.into());
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

/// Whether a request's `If-None-Match` names `tag`. A proxy that compresses marks the tag as weak.
pub(crate) fn has_tag(headers: &HeaderMap, tag: &str) -> bool {
    let lists = headers.get_all(header::IF_NONE_MATCH).iter().filter_map(|it| it.to_str().ok());
    let mut theirs = lists.flat_map(|list| list.split(','));
    theirs.any(|it| it.trim().trim_start_matches("W/").trim_matches('"') == tag)
}
