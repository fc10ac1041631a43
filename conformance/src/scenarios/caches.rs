//! Copies that a cache or a replica serves late, and headers that must not stop the polls.

use std::time::Duration;

use anyhow::Result;
use flag_sdk::{Format, Mode, State};

use super::rig::{Rig, next_request_after, pass, same, skip};
use super::{ALL, FEAT, FEATUREHUB, GROWTHBOOK, list};
use crate::server::Route::{Poll, Stream};
use crate::server::{Push, Reply, Server, event};

list! {
    ALL => retry_after_on_a_success_is_ignored, no_cache_cancels_max_age;
    GROWTHBOOK => a_cached_copy_after_a_connect_or_a_notice_is_fetched_again;
    FEATUREHUB => a_stream_that_opens_older_replaces_no_polls,
        a_stream_that_opens_with_the_same_flags_in_an_older_version_replaces_no_polls,
        an_unreadable_event_and_an_older_fetch_mean_reconnect;
    FEAT => a_stream_that_opens_older_replaces_no_polls,
        a_stream_that_opens_with_the_same_flags_in_an_older_version_replaces_no_polls,
        an_unreadable_event_and_an_older_fetch_mean_reconnect, a_gap_and_an_older_fetch_mean_reconnect,
        a_gap_that_a_reconnect_does_not_close_keeps_the_source_stale;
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
    polls_go_on_after_a_reconnect(&server, &lagging, &rig).await
}

/// The stream opens again on `lagging`, and two later changes on `server` must arrive by polls.
async fn polls_go_on_after_a_reconnect(server: &Server, lagging: &Server, rig: &Rig) -> Result<()> {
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

/// A client that has version 2 from the stream, behind a cache that answers polls with version 1.
async fn ahead_of_a_cache(format: Format) -> Result<(Server, Rig)> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.always(Poll, Reply::usual().body(server.flags().document(format).to_string()));
    server.set("a", 2);
    rig.sees("a", 2).await?;
    Ok((server, rig))
}

async fn an_unreadable_event_and_an_older_fetch_mean_reconnect(format: Format) -> Result<()> {
    let (server, rig) = ahead_of_a_cache(format).await?;
    server.change(&[("a", Some(3))]);
    server.send(event(if format == Format::Feat { "patch" } else { "feature" }, "{"));
    rig.sees("a", 3).await?;
    rig.reaches(State::Ready).await
}

async fn a_gap_and_an_older_fetch_mean_reconnect(format: Format) -> Result<()> {
    let (server, rig) = ahead_of_a_cache(format).await?;
    server.change(&[("a", Some(3))]);
    server.set("a", 4);
    rig.sees("a", 4).await?;
    rig.reaches(State::Ready).await
}

async fn a_gap_that_a_reconnect_does_not_close_keeps_the_source_stale(
    format: Format,
) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(server.source().interval(INTERVAL)).await?;
    let lagging = server.flags();
    server.change(&[("a", Some(2))]);
    let (patch, latest) = (server.change(&[("a", Some(3))]), server.flags());
    server.restore(lagging);
    server.send(patch);
    server.request(Stream, 1).await?;
    pass(3).await;
    rig.0.refresh().await?;
    same!((rig.value("a"), rig.state()), (Some(1), State::Stale));

    server.restore(latest);
    pass(INTERVAL.as_secs()).await;
    rig.sees("a", 3).await?;
    rig.reaches(State::Ready).await
}

async fn a_stream_that_opens_with_the_same_flags_in_an_older_version_replaces_no_polls(
    format: Format,
) -> Result<()> {
    let (server, lagging) = (Server::start(format).await?, Server::start(format).await?);
    let rig = Rig::ready(server.source().stream_url(lagging.url()).interval(INTERVAL)).await?;
    server.set("a", 2);
    rig.0.refresh().await?;
    server.set("a", 1);
    rig.0.refresh().await?;
    polls_go_on_after_a_reconnect(&server, &lagging, &rig).await
}
