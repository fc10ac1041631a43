//! The default mode, and the client's life.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use flag_sdk::{ErrorKind, Format, Mode, State};
use tokio::sync::Notify;

use super::rig::{NEVER, Rig, same, skip};
use super::{ALL, FEAT, FEATUREHUB, GROWTHBOOK, STREAMING, list};
use crate::server::Route::{Poll, Stream};
use crate::server::{Push, Reply, Server, event};

list! {
    ALL => an_outage_keeps_the_flags_and_ends, wait_ready_says_why_it_timed_out;
    STREAMING => it_streams_and_then_does_not_poll, it_polls_while_the_stream_is_down,
        closing_and_dropping_release_the_sockets, a_slow_refresh_does_not_undo_the_stream;
    GROWTHBOOK => it_streams_only_after_x_sse_support;
    FEATUREHUB => edge_stale_stops_the_polls_too, an_unknown_key_fails;
    FEAT => a_refused_stream_leaves_the_polls;
}

const OFTEN: Duration = Duration::from_millis(10);

async fn streaming(format: Format) -> Result<(Server, Rig)> {
    let (server, rig) = Rig::start(format, Mode::Auto).await?;
    server.request(Stream, 0).await?;
    for value in [5, 1] {
        server.set("a", value);
        rig.sees("a", value).await?;
    }
    Ok((server, rig))
}

async fn an_outage_keeps_the_flags_and_ends(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(server.source().interval(OFTEN)).await?;
    server.set_down(true);
    rig.reaches(State::Stale).await?;
    server.set("a", 2);
    same!((rig.value("a"), rig.error().await?.kind()), (Some(1), ErrorKind::Network));
    server.set_down(false);
    rig.sees("a", 2).await?;
    rig.reaches(State::Ready).await
}

async fn wait_ready_says_why_it_timed_out(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.set_down(true);
    let rig = Rig::new(server.source())?;
    rig.error().await?;
    let error = rig.0.wait_ready(Duration::ZERO).await.err();
    ensure!(error.is_some_and(
        |it| it.kind() == ErrorKind::Timeout && it.to_string().contains(server.origin())
    ));
    same!(rig.state(), State::NotReady);
    Ok(())
}

async fn it_streams_and_then_does_not_poll(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(server.source().interval(Duration::from_secs(30))).await?;
    server.request(Stream, 0).await?;
    let mut polls = None;
    for value in 2..6 {
        server.set("a", value);
        rig.sees("a", value).await?;
        if value > 2 {
            same!(server.requests(Poll).len(), *polls.get_or_insert(server.requests(Poll).len()));
            skip(Duration::from_secs(40)).await;
        }
    }
    Ok(())
}

async fn it_polls_while_the_stream_is_down(format: Format) -> Result<()> {
    let (server, rig) = streaming(format).await?;
    server.script(Stream, Reply::status(503).header("retry-after", "60"));
    server.change(&[("a", Some(2))]);
    server.push(&Push::Drop);
    rig.sees("a", 2).await?;
    same!((rig.state(), server.requests(Stream).len()), (State::Ready, 2));
    skip(Duration::from_secs(60)).await;
    server.request(Stream, 2).await?;
    server.set("a", 3);
    rig.sees("a", 3).await
}

async fn closing_and_dropping_release_the_sockets(format: Format) -> Result<()> {
    let (server, rig) = streaming(format).await?;
    rig.0.close().await?;
    server.deserted().await?;
    same!((rig.value("a"), rig.state()), (Some(1), State::Stopped));
    same!(rig.refresh_error().await?.kind(), ErrorKind::Closed);

    let (server, rig) = streaming(format).await?;
    let last = Rig(rig.0.clone());
    drop(rig);
    server.set("a", 2);
    last.sees("a", 2).await?;
    drop(last);
    server.deserted().await
}

async fn a_slow_refresh_does_not_undo_the_stream(format: Format) -> Result<()> {
    let (server, rig) = streaming(format).await?;
    let (gate, polls) = (Arc::new(Notify::new()), server.requests(Poll).len());
    server.script(Poll, Reply::usual().held(&gate));
    let overtake = async {
        server.request(Poll, polls).await?;
        server.set("b", 2);
        rig.sees("b", 2).await?;
        gate.notify_one();
        Ok(())
    };
    tokio::try_join!(overtake, async { anyhow::Ok(rig.0.refresh().await?) })?;
    same!(rig.value("b"), Some(2));
    Ok(())
}

async fn it_streams_only_after_x_sse_support(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.withhold_stream();
    let rig = Rig::ready(server.source().interval(OFTEN)).await?;
    server.request(Poll, 3).await?;
    server.set("a", 2);
    rig.sees("a", 2).await?;
    same!(server.requests(Stream).len(), 0);
    Ok(())
}

async fn edge_stale_stops_the_polls_too(format: Format) -> Result<()> {
    let (server, rig) = streaming(format).await?;
    let polls = server.requests(Poll).len();
    server.send(event("config", r#"{"edge.stale":true}"#));
    rig.reaches(State::Stopped).await?;
    skip(NEVER * 2).await;
    drop(Rig::ready(server.source().mode(Mode::Poll)).await?);
    same!(server.requests(Poll).len(), polls + 1);
    Ok(())
}

async fn an_unknown_key_fails(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let source = flag_sdk::Source::featurehub(server.url(), "no*such").http(crate::server::quick());
    Rig::new(source)?.reaches(State::Failed).await
}

async fn a_refused_stream_leaves_the_polls(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(Stream, Reply::status(403));
    let rig = Rig::ready(server.source().interval(OFTEN)).await?;
    server.set("a", 2);
    rig.sees("a", 2).await?;
    same!((rig.state(), server.requests(Stream).len()), (State::Ready, 1));
    Ok(())
}
