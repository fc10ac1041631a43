//! The settings of a source.

use flag_sdk::{Endpoint, Error, Mode, ParseOptions, Source};
use pyo3::prelude::*;

use super::PATH;
use super::arguments::{
    Arguments, Kind, POSITIVE_SECONDS, SECONDS, SIZE, SWITCH, TEXT, TEXTS, content, count, pair,
    text,
};
use super::connection::{self, BACKOFF, checked};
use crate::test_flags::TestFlags;

/// In the passive mode a read wakes the client's thread, which the child of a fork must not do.
const MODE: Kind<Mode> = Kind {
    expected: r#""auto", "poll" or "stream""#,
    read: |it| match &*text(it)? {
        "auto" => Some(Mode::Auto),
        "poll" => Some(Mode::Poll),
        "stream" => Some(Mode::Stream),
        _ => None,
    },
};
const HASH_VERSION: Kind<u8> = Kind {
    expected: "1 or 2",
    read: |it| u8::try_from(count(it)?).ok().filter(|version| matches!(version, 1 | 2)),
};
/// A `str` with no bracket in it is most likely the name of a file.
const DOCUMENT: Kind<Vec<u8>> = Kind {
    expected: "JSON as bytes or a str, or the `Path` of a file",
    read: |it| content(it).filter(|_| text(it).is_none_or(|text| text.contains(['{', '[']))),
};
const TEST_FLAGS: Kind<Source> = Kind {
    expected: "test flags",
    read: |it| Some(Source::from(&it.cast::<TestFlags>().ok()?.get().0).name("test")),
};

/// `value` is one of the `sources` of `client`.
pub(super) fn source(value: &Bound<'_, PyAny>, client: &Arguments<'_>) -> Result<Source, Error> {
    let no_source = || client.must_be("sources", "made with Source, or be TestFlags");
    let mut given = Arguments::of(value).ok_or_else(no_source)?;
    let max_bytes = given.take("max_bytes", SIZE)?;
    let mut source = match &*given.constructor {
        "Source.growthbook" => vendor(growthbook(&mut given)?, max_bytes, &mut given)?,
        "Source.featurehub" => vendor(featurehub(&mut given)?, max_bytes, &mut given)?,
        "Source.sentry" => vendor(sentry(&mut given)?, max_bytes, &mut given)?,
        "Source.feat" => vendor(feat(&mut given)?, max_bytes, &mut given)?,
        "Source.file" => {
            let source = Source::file(given.require("path", PATH)?);
            given.apply(source, "interval", POSITIVE_SECONDS, Source::interval)?
        }
        "Source.bytes" => Source::bytes(given.require("document", DOCUMENT)?),
        "Source.redis" => {
            let redis = connection::redis(given.take_object("redis").as_ref(), &given, "redis")?;
            let source = Source::redis(redis, &given.require("name", TEXT)?);
            given.apply(source, "adopt_older_after", SECONDS, Source::adopt_older_after)?
        }
        "TestFlags" => return given.require("flags", TEST_FLAGS),
        _ => return Err(no_source()),
    };
    source = source.parse_options(parse_options(&mut given, max_bytes)?);
    source = given.apply(source, "name", TEXT, Source::name)?;
    source = given.apply(source, "fallback", DOCUMENT, Source::fallback)?;
    if let Some(target) = given.take_object("publish_to") {
        let malformed = || given.must_be("publish_to", "a Redis or its URL, and a name");
        let [redis, name] = pair(&target).ok_or_else(malformed)?;
        let name = text(&name).ok_or_else(malformed)?;
        source = source.publish_to(connection::redis(Some(&redis), &given, "publish_to")?, &name);
    }
    given.finish()?;
    Ok(source)
}

fn growthbook(given: &mut Arguments<'_>) -> Result<Endpoint, Error> {
    let key = given.require("client_key", TEXT)?;
    let mut endpoint = checked(given, "client_key", Endpoint::growthbook(key))?;
    if given.take("remote_evaluation", SWITCH)? == Some(true) {
        endpoint = endpoint.remote_evaluation();
    }
    with_url(endpoint, given)
}

fn featurehub(given: &mut Arguments<'_>) -> Result<Endpoint, Error> {
    let (url, key) = (given.require("edge_url", TEXT)?, given.require("api_key", TEXT)?);
    checked(given, "edge_url", Endpoint::featurehub(&url, "key"))?;
    let mut endpoint = checked(given, "api_key", Endpoint::featurehub(url, key))?;
    for key in given.take("additional_keys", TEXTS)?.unwrap_or_default() {
        endpoint = checked(given, "additional_keys", endpoint.additional_key(key))?;
    }
    Ok(endpoint)
}

fn sentry(given: &mut Arguments<'_>) -> Result<Endpoint, Error> {
    let dsn = given.require("dsn", TEXT)?;
    checked(given, "dsn", Endpoint::sentry(dsn))
}

fn feat(given: &mut Arguments<'_>) -> Result<Endpoint, Error> {
    let key = given.require("api_key", TEXT)?;
    with_url(checked(given, "api_key", Endpoint::feat(key))?, given)
}

fn with_url(endpoint: Endpoint, given: &mut Arguments<'_>) -> Result<Endpoint, Error> {
    match given.take("url", TEXT)? {
        Some(url) => checked(given, "url", endpoint.url(url)),
        None => Ok(endpoint),
    }
}

/// Takes the arguments that all vendors have.
fn vendor(
    mut endpoint: Endpoint,
    max_bytes: Option<usize>,
    given: &mut Arguments<'_>,
) -> Result<Source, Error> {
    if let Some(url) = given.take("stream_url", TEXT)? {
        endpoint = checked(given, "stream_url", endpoint.stream_url(url))?;
    }
    let mode = given.take("mode", MODE)?.unwrap_or_default();
    if mode == Mode::Stream {
        connection::check_stream(given, "mode", &endpoint)?;
    }
    let mut http = connection::http(given)?;
    if let Some(max_bytes) = max_bytes {
        http = http.max_bytes(max_bytes);
    }
    let mut source = Source::from(endpoint).mode(mode).http(http);
    source = given.apply(source, "interval", POSITIVE_SECONDS, Source::interval)?;
    source = given.apply(source, "idle_timeout", POSITIVE_SECONDS, Source::idle_timeout)?;
    source = given.apply(source, "adopt_older_after", SECONDS, Source::adopt_older_after)?;
    given.apply(source, "restart_when_ended", BACKOFF, Source::restart_when_ended)
}

fn parse_options(
    given: &mut Arguments<'_>,
    max_bytes: Option<usize>,
) -> Result<ParseOptions, Error> {
    let mut options = ParseOptions::new();
    if let Some(max_bytes) = max_bytes {
        options = options.max_bytes(max_bytes);
    }
    options = given.apply(options, "strict_types", SWITCH, ParseOptions::strict_types)?;
    let set_hash_version = ParseOptions::default_hash_version;
    options = given.apply(options, "default_hash_version", HASH_VERSION, set_hash_version)?;
    let set_literal = ParseOptions::literal_sentry_rollouts;
    options = given.apply(options, "literal_sentry_rollouts", SWITCH, set_literal)?;
    options = given.apply(options, "decryption_key", TEXT, ParseOptions::decryption_key)?;
    options.check().map_err(|why| given.error("decryption_key", why))?;
    Ok(options)
}
