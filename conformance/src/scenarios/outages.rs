//! Replicas that lag, gateways in the middle of a deploy, and error pages.

use std::time::Duration;

use anyhow::{Result, ensure};
use flag_sdk::{Context, Format, Mode, Source, State};

use super::rig::{NEVER, Rig, next_request_after, pass, same, skip};
use super::{ALL, FEAT, FEATUREHUB, GROWTHBOOK, STREAMING, list};
use crate::server::Route::{Poll, Stream};
use crate::server::{Push, Reply, SECRET, Server, quick};

list! {
    STREAMING => two_lagging_replicas_of_three_undo_nothing, our_own_version_starts_the_wait_again,
        the_wait_can_be_shortened, a_source_that_only_streams_does_not_poll_for_a_failed_stream;
    ALL => an_error_pages_max_age_is_ignored, a_withdrawn_max_age_ends, a_bare_304_keeps_the_max_age;
    FEATUREHUB => one_404_does_not_end_one_of_two_keys, a_236_for_one_of_two_keys_is_stale,
        a_key_that_stays_unknown_ends_after_five_minutes, a_late_event_leaves_the_stream_open,
        a_silent_key_does_not_withhold_the_others_changes;
    FEAT => a_late_event_leaves_the_stream_open;
    GROWTHBOOK => a_new_context_is_not_held_back;
}

async fn two_lagging_replicas_of_three_undo_nothing(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    let old = server.flags();
    server.set("a", 2);
    rig.0.refresh().await?;
    server.restore(old);
    // With two of three lagging, a run of five old answers is nothing unusual.
    for _ in 0..5 {
        rig.0.refresh().await?;
        same!((rig.value("a"), rig.state()), (Some(2), State::Stale));
        skip(Duration::from_secs(16)).await;
    }
    Ok(())
}

async fn our_own_version_starts_the_wait_again(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    let old = server.flags();
    server.set("a", 2);
    for flags in [server.flags(), old.clone(), server.flags(), old] {
        skip(Duration::from_secs(200)).await;
        server.restore(flags);
        rig.0.refresh().await?;
    }
    for _ in 0..19 {
        skip(Duration::from_secs(30)).await;
        rig.0.refresh().await?;
        same!(rig.value("a"), Some(2));
    }
    skip(Duration::from_secs(31)).await;
    rig.0.refresh().await?;
    same!((rig.value("a"), rig.state()), (Some(1), State::Ready));
    Ok(())
}

async fn the_wait_can_be_shortened(format: Format) -> Result<()> {
    for mode in [Mode::Poll, Mode::Auto, Mode::Stream] {
        let server = Server::start(format).await?;
        let old = server.flags();
        server.set("a", 2);
        let source = server.source().mode(mode).adopt_older_after(Duration::from_millis(200));
        let rig = Rig::ready(source).await?;
        server.restore(old);
        rig.0.refresh().await?;
        rig.sees("a", 1).await?;
        rig.until(|| {
            rig.0.status().last_error.is_some_and(|it| it.to_string().contains("adopted"))
        })
        .await?;
    }
    ensure!(Rig::new(Source::bytes("[]").adopt_older_after(NEVER)).is_err());
    Ok(())
}

async fn a_source_that_only_streams_does_not_poll_for_a_failed_stream(
    format: Format,
) -> Result<()> {
    let server = Server::start(format).await?;
    let source = server.source().mode(Mode::Stream).interval(Duration::from_secs(2));
    let rig = Rig::ready(source).await?;
    server.always(Stream, Reply::status(503));
    server.push(&Push::Drop);
    rig.reaches(State::Stale).await?;
    let polls = server.requests(Poll).len();
    pass(10).await;
    same!((server.requests(Poll).len(), rig.state()), (polls, State::Stale));
    Ok(())
}

fn usual_interval(format: Format) -> u64 {
    if matches!(format, Format::GrowthBook | Format::Sentry) { 60 } else { 30 }
}

async fn an_error_pages_max_age_is_ignored(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(server.source().mode(Mode::Poll)).await?;
    let page = Reply::usual().body("<html>").header("cache-control", "max-age=86400");
    server.script(Poll, page);
    server.script(Poll, Reply::status(304));
    rig.refresh_error().await?;
    rig.reaches(State::Ready).await?;
    next_request_after(&server, Poll, usual_interval(format)).await
}

async fn with_max_age_200(format: Format) -> Result<(Server, Rig)> {
    let server = Server::start(format).await?;
    server.script(Poll, Reply::usual().header("cache-control", "max-age=200"));
    let rig = Rig::ready(server.source().mode(Mode::Poll)).await?;
    Ok((server, rig))
}

async fn a_withdrawn_max_age_ends(format: Format) -> Result<()> {
    for header in [None, Some("max-age=0"), Some("no-cache")] {
        let (server, rig) = with_max_age_200(format).await?;
        match header {
            Some(header) => server.script(Poll, Reply::usual().header("cache-control", header)),
            None => server.set("a", 2),
        }
        rig.0.refresh().await?;
        next_request_after(&server, Poll, usual_interval(format)).await?;
    }
    Ok(())
}

async fn a_bare_304_keeps_the_max_age(format: Format) -> Result<()> {
    let (server, rig) = with_max_age_200(format).await?;
    rig.0.refresh().await?;
    next_request_after(&server, Poll, 200).await
}

/// A ready client with two keys, whose next round gets `second` for the second of them.
async fn two_keys(second: Reply) -> Result<(Server, Rig)> {
    let server = Server::start(Format::FeatureHub).await?;
    let rig = Rig::ready(server.source().additional_key(format!("env/{SECRET}*two"))).await?;
    server.script(Poll, Reply::usual());
    server.script(Poll, second);
    Ok((server, rig))
}

fn requests_of_second_key(server: &Server) -> usize {
    server.requests(Poll).iter().filter(|request| request.line.contains("*two")).count()
}

async fn one_404_does_not_end_one_of_two_keys(_: Format) -> Result<()> {
    let (server, rig) = two_keys(Reply::status(404)).await?;
    rig.0.refresh().await.ok();
    same!(rig.state(), State::Stale);
    rig.reaches(State::Ready).await?;
    same!(requests_of_second_key(&server), 3);
    Ok(())
}

async fn a_236_for_one_of_two_keys_is_stale(format: Format) -> Result<()> {
    let last = crate::server::Flags::default().document(format).to_string();
    let (server, rig) = two_keys(Reply::usual().body(last).with_status(236)).await?;
    rig.0.refresh().await?;
    server.set("a", 2);
    rig.0.refresh().await?;
    same!(
        (rig.value("a"), rig.state(), requests_of_second_key(&server)),
        (Some(2), State::Stale, 2)
    );
    Ok(())
}

async fn a_key_that_stays_unknown_ends_after_five_minutes(_: Format) -> Result<()> {
    let (server, rig) = two_keys(Reply::status(404)).await?;
    server.always(Poll, Reply::status(404));
    rig.refresh_error().await?;
    rig.refresh_error().await?;
    same!(rig.state(), State::Stale);
    skip(Duration::from_secs(301)).await;
    rig.reaches(State::Failed).await
}

async fn a_silent_key_does_not_withhold_the_others_changes(_: Format) -> Result<()> {
    let server = Server::start(Format::FeatureHub).await?;
    let patient = quick().backoff(flag_sdk::Backoff::new(NEVER, NEVER));
    let source = server.source().additional_key(format!("env/{SECRET}*two")).http(patient);
    for _ in 0..2 {
        server.script(Poll, Reply::usual());
        server.script(Poll, Reply::status(503));
    }
    let rig = Rig::new(source)?;
    rig.error().await?;
    server.set("a", 2);
    rig.refresh_error().await?;
    same!((rig.value("a"), rig.state()), (Some(2), State::Stale));
    Ok(())
}

async fn a_late_event_leaves_the_stream_open(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Auto).await?;
    server.always(Poll, Reply::status(503));
    let late = server.change(&[("a", Some(2))]);
    server.send(late.clone());
    server.set("a", 3);
    server.send(late);
    server.request(Poll, 2).await?;
    server.set("a", 4);
    rig.sees("a", 4).await?;
    same!(server.requests(Stream).len(), 1);

    Ok(())
}

async fn a_new_context_is_not_held_back(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let seat = |seat: u8| Context::new("user").with("seat", seat);
    let source: Source = server.source().remote_evaluation().mode(Mode::Poll);
    let rig = Rig::ready(source.context(seat(1)).hold_updates()).await?;
    rig.0.set_context(&seat(2)).await?;
    same!(rig.value("seat"), Some(2));
    // The same holds if the answer comes only with a retry.
    server.script(Poll, Reply::status(503));
    rig.0.set_context(&seat(3)).await.ok();
    rig.sees("seat", 3).await?;
    server.set("a", 2);
    rig.0.set_context(&seat(3)).await?;
    ensure!(rig.value("a") == Some(1) && rig.0.status().held, "an ordinary update was not held");
    Ok(())
}
