//! Copies that a cache or a replica serves late, and headers that must not stop the polls.

use std::time::Duration;

use anyhow::Result;
use flag_sdk::{Client, Format, Mode, State};

use super::rig::{NEVER, Rig, next_request_after, pass, same, skip};
use super::{ALL, FEAT, FEATUREHUB, GROWTHBOOK, list};
use crate::server::Route::{Poll, Stream};
use crate::server::{Flags, Push, Reply, SECRET, Server, event};

list! {
    ALL => retry_after_on_a_success_is_ignored, no_cache_cancels_max_age;
    GROWTHBOOK => a_cached_copy_after_a_connect_or_a_notice_is_fetched_again;
    FEATUREHUB => a_stream_that_opens_older_replaces_no_polls,
        a_later_key_does_not_replace_the_cached_flag_of_a_silent_one;
    FEAT => a_stream_that_opens_older_replaces_no_polls;
}

const INTERVAL: Duration = Duration::from_secs(20);

async fn retry_after_on_a_success_is_ignored(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.always(Poll, Reply::usual().header("retry-after", "3600"));
    let rig = Rig::ready(server.source().mode(Mode::Poll).interval(INTERVAL)).await?;
    // The first answer had the document, and this one is a 304.
    rig.0.refresh().await?;
    next_request_after(&server, Poll, INTERVAL.as_secs()).await
}

async fn no_cache_cancels_max_age(format: Format) -> Result<()> {
    for header in ["no-cache, max-age=3600", "max-age=3600, No-Store"] {
        let server = Server::start(format).await?;
        server.always(Poll, Reply::usual().header("cache-control", header));
        let _rig = Rig::ready(server.source().mode(Mode::Poll)).await?;
        skip(Duration::from_secs(60)).await;
        server.request(Poll, 1).await?;
    }
    Ok(())
}

async fn a_cached_copy_after_a_connect_or_a_notice_is_fetched_again(format: Format) -> Result<()> {
    for cause in [Push::Drop, Push::Bytes(event("features-updated", ""))] {
        let server = Server::start(format).await?;
        let rig = Rig::ready(server.source().mode(Mode::Stream).interval(INTERVAL)).await?;
        server.set("a", 2);
        rig.sees("a", 2).await?;

        let (copy, polls) = (server.flags(), server.requests(Poll).len());
        let copy =
            Reply::usual().body(copy.document(format).to_string()).header("etag", copy.etag());
        server.script(Poll, copy);
        server.change(&[("a", Some(3))]);
        server.push(&cause);
        server.request(Poll, polls).await?;
        pass(INTERVAL.as_secs()).await;
        rig.sees("a", 3).await?;
    }
    Ok(())
}

async fn a_stream_that_opens_older_replaces_no_polls(format: Format) -> Result<()> {
    let (server, lagging) = (Server::start(format).await?, Server::start(format).await?);
    server.set("a", 2);
    let source = server.source().stream_url(lagging.url()).interval(INTERVAL);
    let rig = Rig::ready(source).await?;
    rig.0.refresh().await?;
    same!(rig.value("a"), Some(2));
    lagging.push(&Push::Drop);
    lagging.request(Stream, 1).await?;
    pass(3).await;

    for value in [3, 4] {
        server.change(&[("a", Some(value))]);
        pass(INTERVAL.as_secs()).await;
        rig.sees("a", value).await?;
        same!(rig.state(), State::Ready);
    }
    Ok(())
}

fn list_of(values: &[(&str, u64)], version: u64) -> Reply {
    let values = values.iter().map(|(key, value)| ((*key).to_owned(), (*value, version)));
    let flags = Flags { revision: version, values: values.collect() };
    Reply::usual().body(flags.document(Format::FeatureHub).to_string())
}

async fn a_later_key_does_not_replace_the_cached_flag_of_a_silent_one(
    format: Format,
) -> Result<()> {
    let (server, folder) = (Server::start(format).await?, tempfile::tempdir()?);
    let start = || {
        let patient = crate::server::quick().backoff(flag_sdk::Backoff::new(NEVER, NEVER));
        let source = server.source().additional_key(format!("env/{SECRET}*two")).http(patient);
        Client::builder().source(source).cache_file(folder.path().join("cache")).build().map(Rig)
    };
    server.script(Poll, list_of(&[("kill", 0)], 3));
    server.script(Poll, list_of(&[("kill", 1), ("other", 1)], 7));
    let first = start()?;
    first.reaches(State::Ready).await?;
    first.0.close().await?;

    server.script(Poll, Reply::status(503));
    server.script(Poll, list_of(&[("kill", 1), ("other", 2)], 8));
    let second = start()?;
    second.sees("other", 2).await?;
    same!((second.value("kill"), second.state()), (Some(0), State::Stale));

    // Once the earlier key lets the feature go, the later one's counts, whatever its version.
    server.script(Poll, list_of(&[("own", 1)], 9));
    server.script(Poll, list_of(&[("kill", 1), ("other", 2)], 8));
    second.0.refresh().await?;
    same!((second.value("kill"), second.state()), (Some(1), State::Ready));
    server.script(Poll, list_of(&[("kill", 0)], 4));
    server.script(Poll, list_of(&[("kill", 1), ("other", 2)], 8));
    second.0.refresh().await?;
    same!((second.value("kill"), second.state()), (Some(0), State::Ready));
    Ok(())
}
