//! From the arguments of Python's `Client` to a builder.
//!
//! Each of the package's objects arrives as a dict of its constructor's arguments.

mod arguments;
mod connection;
mod source;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

use flag_sdk::delivery::{Delivery, Ingestor};
use flag_sdk::sticky::RedisStore;
use flag_sdk::{Client, ClientBuilder, Context, Endpoint, Error, ErrorKind};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use self::arguments::{
    Arguments, COUNT, Kind, POSITIVE_SECONDS, SECONDS, SIZE, SWITCH, TEXT, TEXTS, items, number,
};
use crate::user::note_exposure;

/// The package has made it absolute, and has encoded it for the file system.
const PATH: Kind<PathBuf> = Kind {
    expected: "a path",
    read: |it| Some(OsString::from_vec(it.cast::<PyBytes>().ok()?.as_bytes().to_vec()).into()),
};
const ATTRIBUTES: Kind<Context> =
    Kind { expected: "a dict of attributes", read: |it| crate::json::to_context(it).ok() };

pub(crate) fn client(arguments: &Bound<'_, PyDict>) -> Result<ClientBuilder, Error> {
    let not_a_client = || Error::new(ErrorKind::Config, "these are not a client's arguments");
    let mut given = Arguments::of_one("Client", arguments).ok_or_else(not_a_client)?;
    let mut builder = Client::builder();
    for value in given.take_object("sources").as_ref().and_then(items).unwrap_or_default() {
        builder = builder.source(source::source(&value, &given)?);
    }
    builder = given.apply(builder, "cache_file", PATH, ClientBuilder::cache_file)?;
    builder = given.apply(builder, "attributes", ATTRIBUTES, ClientBuilder::attributes)?;
    if let Some(id) = given.take("device_id", TEXT)? {
        builder = builder.inputs(|inputs| inputs.device_id(id));
    }

    if given.take("on_exposure", SWITCH)? == Some(true) {
        builder = builder.on_exposure(note_exposure);
    }
    builder = given.apply(builder, "exposure_memory", COUNT, ClientBuilder::exposure_memory)?;
    builder =
        given.apply(builder, "exposure_lifetime", SECONDS, ClientBuilder::exposure_lifetime)?;
    if let Some(ingestor) = given.take_nested("deliver", "Ingestor")? {
        builder = builder.deliver(delivery(ingestor)?);
    }

    if given.take("sticky_bucketing", SWITCH)? == Some(true) {
        builder = builder.sticky_bucketing();
    }
    if let Some(store) = given.take_nested("sticky_store", "RedisStore")? {
        builder = builder.sticky_store(redis_store(store)?);
    }
    builder =
        given.apply(builder, "sticky_timeout", POSITIVE_SECONDS, ClientBuilder::sticky_timeout)?;

    // Python uses it, and it is checked here with the others.
    given.require("exit_timeout", SECONDS)?;
    given.finish()?;
    Ok(builder)
}

/// The argument of a call that waits, which can be infinite.
pub(crate) fn wait(name: &str, value: &Bound<'_, PyAny>) -> Result<Duration, Error> {
    let Some(seconds) = number(value).filter(|seconds| *seconds >= 0.0) else {
        let message = format_args!("`{name}` must be {}", SECONDS.expected);
        return Err(Error::new(ErrorKind::Config, message));
    };
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn delivery(mut given: Arguments<'_>) -> Result<Delivery, Error> {
    let (key, url) = (given.require("client_key", TEXT)?, given.require("url", TEXT)?);
    let endpoint = connection::checked(&given, "client_key", Endpoint::growthbook(&key))?;
    connection::checked(&given, "url", endpoint.url(&url))?;
    let mut ingestor = Ingestor::at(url, key, connection::http(&mut given)?)?;
    ingestor = given.apply(ingestor, "allow", TEXTS, Ingestor::allow)?;
    ingestor = given.apply(ingestor, "pace", SECONDS, Ingestor::pace)?;

    let mut delivery = Delivery::new(ingestor);
    if given.take("with_usage", SWITCH)? == Some(true) {
        delivery = delivery.with_usage();
    }
    delivery = given.apply(delivery, "capacity", SIZE, Delivery::capacity)?;
    delivery = given.apply(delivery, "linger", SECONDS, Delivery::linger)?;
    delivery = given.apply(delivery, "flush_timeout", SECONDS, Delivery::flush_timeout)?;
    given.finish()?;
    Ok(delivery)
}

fn redis_store(mut given: Arguments<'_>) -> Result<RedisStore, Error> {
    let redis = given.take_object("redis");
    let mut store = RedisStore::from(connection::redis(redis.as_ref(), &given, "redis")?);
    store = given.apply(store, "key_prefix", TEXT, RedisStore::key_prefix)?;
    store = given.apply(store, "expiry", POSITIVE_SECONDS, RedisStore::expiry)?;
    given.finish()?;
    Ok(store)
}
