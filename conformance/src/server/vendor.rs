//! How each vendor's server answers.

use std::fmt::Display;

use flag_sdk::Format;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::reply::Ending;
use super::{Reply, Request, Route, SECRET, State};

/// One server-sent event.
pub fn event(name: &str, data: impl Display) -> Vec<u8> {
    format!("event: {name}\ndata: {data}\n\n").into()
}

pub(super) fn published_event(format: Format, document: &str) -> Vec<u8> {
    event(if format == Format::Feat { "put" } else { "features" }, document)
}

pub(super) fn key(format: Format) -> String {
    match format {
        Format::FeatureHub => format!("env/{SECRET}*abc"),
        _ => format!("key-{SECRET}"),
    }
}

pub(super) fn heartbeat(format: Format) -> Vec<u8> {
    match format {
        Format::GrowthBook => "data:\n\n".into(),
        Format::FeatureHub => event("ack", "\"heartbeat\""),
        _ => ": heartbeat\n\n".into(),
    }
}

/// The status with which the vendor refuses the request, if it does.
fn refusal(format: Format, request: &Request) -> Option<u16> {
    let (key, line) = (key(format), request.line.replace("%2F", "/").replace("%2A", "*"));
    let is = |expected: &str| line == expected;
    let known = match (format, request.route) {
        (Format::GrowthBook, Route::Poll) => {
            is(&format!("GET /api/features/{key}")) || is(&format!("POST /api/eval/{key}"))
        }
        (Format::GrowthBook, Route::Stream) => is(&format!("GET /sub/{key}")),
        (Format::FeatureHub, Route::Poll) => ["/?", "?"]
            .iter()
            .any(|mark| line.starts_with(&format!("GET /features{mark}apiKey=env/{SECRET}"))),
        (Format::FeatureHub, Route::Stream) => {
            line.starts_with(&format!("GET /features/env/{SECRET}"))
        }
        (Format::Sentry, _) => is("POST /api/42/feature-flags/"),
        (_, Route::Poll) => is("GET /sdk/v1/datafile"),
        (_, Route::Stream) => is("GET /sdk/v1/datafile/stream"),
    };
    let has = |name, ending: String| request.header(name).is_some_and(|it| it.ends_with(&ending));
    let allowed = match format {
        Format::Sentry => has("x-sentry-auth", format!("sentry_key={key}")),
        Format::Feat => has("authorization", format!("Bearer {key}")),
        _ => true,
    };
    let lacks_sha = (format, request.route) == (Format::FeatureHub, Route::Poll)
        && !line.contains("contextSha=");
    (!known).then_some(404).or(lacks_sha.then_some(400)).or((!allowed).then_some(401))
}

/// The `seat` attribute of the request's context, which an evaluating server gives back as a flag.
fn seat(request: &Request) -> Option<u64> {
    let in_body =
        || serde_json::from_str::<Value>(&request.body).ok()?["attributes"]["seat"].as_u64();
    let pairs = request.header("x-featurehub").unwrap_or_default().split(',');
    pairs.filter_map(|pair| pair.strip_prefix("seat=")?.parse().ok()).next().or_else(in_body)
}

pub(super) fn answer(format: Format, state: &State, request: &Request) -> Reply {
    let mut flags = state.flags.clone();
    flags.values.extend(seat(request).map(|seat| ("seat".to_owned(), (seat, 1))));
    let (document, whole_event, etag) = match &state.published {
        Some(text) => {
            let etag = format!("\"{}\"", hex::encode(Sha256::digest(text)));
            (text.clone(), published_event(format, text), etag)
        }
        None => (flags.document(format).to_string(), flags.whole_event(format), flags.etag()),
    };
    let is_current = |header| request.header(header) == Some(&etag);
    let stream =
        |events: Vec<u8>| Reply::usual().body(events).header("content-type", "text/event-stream");
    let ack = event("ack", r#"{"status":"discover"}"#);
    match (refusal(format, request), request.route, format) {
        (Some(_), Route::Stream, Format::FeatureHub) => {
            stream([ack, event("failure", r#"{"status":"failed"}"#)].concat()).whole()
        }
        (Some(status), ..) => Reply::status(status),
        (None, Route::Stream, _) => stream(match format {
            Format::GrowthBook => format!("retry: {}\n\n", state.retry.unwrap_or(10_000)).into(),
            Format::FeatureHub if is_current("last-event-id") => ack,
            Format::FeatureHub => [ack, whole_event].concat(),
            _ => whole_event,
        })
        .ending(Ending::Live),
        (None, Route::Poll, _) => {
            // A compressing proxy marks the ETag as weak, and Edge does not understand the mark.
            let weak = format!("W/{etag}");
            let understood = if format == Format::FeatureHub { etag } else { weak.clone() };
            let reply = match request.header("if-none-match") == Some(&understood) {
                true => Reply::status(304),
                false => Reply::usual().body(document).whole(),
            };
            let reply = reply.header("etag", weak).header("content-type", "application/json");
            let offers_stream = format == Format::GrowthBook && !state.withholds_stream;
            if offers_stream { reply.header("x-sse-support", "enabled") } else { reply }
        }
    }
}
