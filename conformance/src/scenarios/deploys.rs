//! FeatureHub's 404, which a gateway also answers during a deploy.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use flag_sdk::{Client, Format, Mode, State};
use tokio::sync::Notify;

use super::rig::{Rig, same, skip};
use super::{FEATUREHUB, list};
use crate::server::Route::{Poll, Stream};
use crate::server::{PATIENCE, Push, Reply, Server};

list! {
    FEATUREHUB => polls_go_on_after_a_404_whatever_the_stream_does, two_short_spells_of_404_do_not_add_up,
        a_cached_start_outlasts_a_404, a_cached_start_fails_after_five_minutes_of_404,
        polls_outlast_a_404_where_the_stream_is_blocked;
}

fn answer_all(server: &Server, reply: &Reply) {
    server.always(Poll, reply.clone());
    server.always(Stream, reply.clone());
}

/// Waits until the client has taken in an answer that was made after this call, on each route
/// of its mode.
async fn answers_arrive(server: &Server, mode: Mode) -> Result<()> {
    let routes: &[_] = match mode {
        Mode::Poll => &[Poll],
        Mode::Stream => &[Stream],
        _ => &[Stream, Poll],
    };
    for &route in routes {
        server.request(route, server.requests(route).len() + 1).await?;
    }
    Ok(())
}

async fn polls_go_on_after_a_404_whatever_the_stream_does(format: Format) -> Result<()> {
    let hangs = Reply::usual().held(&Arc::new(Notify::new()));
    let html = Reply::usual().body("<html>").header("content-type", "text/html").whole();
    for stream in [hangs, html] {
        let (server, rig) = Rig::start(format, Mode::Auto).await?;
        answer_all(&server, &Reply::status(404));
        server.push(&Push::Drop);
        server.request(Stream, 3).await?;
        rig.refresh_error().await?;

        server.always(Stream, stream);
        server.request(Stream, server.requests(Stream).len()).await?;
        server.always(Poll, Reply::usual());
        server.change(&[("a", Some(2))]);
        rig.0.refresh().await?;
        same!(rig.value("a"), Some(2));
    }
    Ok(())
}

async fn two_short_spells_of_404_do_not_add_up(_: Format) -> Result<()> {
    for mode in [Mode::Poll, Mode::Stream, Mode::Auto] {
        let (server, rig, _folder) = cached_start(mode).await?;
        for status in [404, 503, 404] {
            answer_all(&server, &Reply::status(status));
            answers_arrive(&server, mode).await?;
            skip(Duration::from_secs(160)).await;
            answers_arrive(&server, mode).await?;
            same!(rig.state(), State::Stale);
        }
        answer_all(&server, &Reply::usual());
        rig.reaches(State::Ready).await?;
    }
    Ok(())
}

/// A client that has started from its cache, and has been told 404 several times.
async fn cached_start(mode: Mode) -> Result<(Server, Rig, tempfile::TempDir)> {
    let (server, folder) = (Server::start(Format::FeatureHub).await?, tempfile::tempdir()?);
    let open = || {
        let builder = Client::builder().source(server.source().mode(mode));
        builder.cache_file(folder.path().join("cache")).build()
    };
    let first = open()?;
    first.wait_ready(PATIENCE).await?;
    first.close().await?;
    answer_all(&server, &Reply::status(404));
    let rig = Rig(open()?);
    server.request(if mode == Mode::Stream { Stream } else { Poll }, 8).await?;
    same!((rig.value("a"), rig.state()), (Some(1), State::Stale));
    Ok((server, rig, folder))
}

async fn a_cached_start_outlasts_a_404(_: Format) -> Result<()> {
    for mode in [Mode::Auto, Mode::Poll, Mode::Stream] {
        let (server, rig, _folder) = cached_start(mode).await?;
        server.set("a", 2);
        answer_all(&server, &Reply::usual());
        rig.sees("a", 2).await?;
    }
    Ok(())
}

async fn a_cached_start_fails_after_five_minutes_of_404(_: Format) -> Result<()> {
    for mode in [Mode::Auto, Mode::Poll, Mode::Stream] {
        let (_server, rig, _folder) = cached_start(mode).await?;
        skip(Duration::from_secs(301)).await;
        rig.reaches(State::Failed).await?;
    }
    Ok(())
}

async fn polls_outlast_a_404_where_the_stream_is_blocked(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.always(Stream, Reply::status(404));
    let rig = Rig::ready(server.source()).await?;
    server.script(Poll, Reply::status(404));
    rig.refresh_error().await?;
    server.set("a", 2);
    rig.sees("a", 2).await
}
