//! A fault must not multiply the requests or the sockets.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use flag_sdk::{Backoff, Context, ErrorKind, Format, Mode, Source};
use futures_util::FutureExt;
use futures_util::future::join_all;
use transport_poll::{Connector, Poller};

use super::rig::{NEVER, Rig, same, skip};
use super::{ALL, GROWTHBOOK, list};
use crate::server::Route::Poll;
use crate::server::{Reply, Server, quick};

list! {
    ALL => connections_are_reused_and_closed, a_connection_that_the_server_closed_costs_no_poll,
        handlers_return_at_once_until_the_retry_is_due, every_refresh_honours_retry_after,
        concurrent_refreshes_share_a_fetch;
    GROWTHBOOK => users_share_connections, a_hung_server_holds_few_sockets_and_none_after_close,
        users_honour_retry_after, a_poller_of_ones_own_evaluates_for_each_user;
}

fn seat(seat: u64) -> Context {
    Context::new("user").with("seat", seat)
}

async fn evaluating() -> Result<(Server, Rig)> {
    let server = Server::start(Format::GrowthBook).await?;
    server.keep_alive();
    let source = server.source().remote_evaluation().mode(Mode::Poll).interval(NEVER);
    let rig = Rig::ready(source.user_timeout(Duration::from_secs(1))).await?;
    Ok((server, rig))
}

async fn connections_are_reused_and_closed(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.keep_alive();
    let rig = Rig::ready(server.source().mode(Mode::Poll)).await?;
    rig.0.refresh().await?;
    server.script(Poll, Reply::status(429));
    rig.refresh_error().await?;
    rig.reaches(flag_sdk::State::Ready).await?;
    same!((server.requests(Poll).len(), server.connections().0), (4, 1));
    rig.0.close().await?;
    server.deserted().await
}

async fn a_connection_that_the_server_closed_costs_no_poll(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.always(Poll, Reply::usual().header("connection", "keep-alive"));
    let rig = Rig::ready(server.source().mode(Mode::Poll)).await?;
    for _ in 0..20 {
        rig.0.refresh().await?;
    }
    same!(rig.0.status().last_error, None);
    Ok(())
}

async fn handlers_return_at_once_until_the_retry_is_due(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let backoff = Backoff::new(Duration::from_secs(100), Duration::from_secs(100));
    let http = quick().backoff(backoff).read_timeout(Duration::from_millis(500));
    let rig = Rig::ready(server.source().mode(Mode::Poll).interval(NEVER).http(http)).await?;
    server.always(Poll, Reply::usual().held(&Arc::default()));
    for _ in 0..4 {
        let refreshed = rig.0.refresh_if_older_than(Duration::ZERO).await;
        same!(refreshed.map_err(|error| error.kind()), Err(ErrorKind::Timeout));
    }
    same!(server.requests(Poll).len(), 2);
    server.always(Poll, Reply::usual());
    server.set("a", 2);
    skip(Duration::from_secs(100)).await;
    rig.0.refresh_if_older_than(Duration::ZERO).await?;
    same!(rig.value("a"), Some(2));
    Ok(())
}

async fn every_refresh_honours_retry_after(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    server.script(Poll, Reply::status(429).header("retry-after", "60"));
    rig.refresh_error().await?;
    ensure!(rig.0.refresh_if_older_than(Duration::ZERO).await.is_err());
    same!((rig.refresh_error().await?.http_status(), server.requests(Poll).len()), (Some(429), 2));
    skip(Duration::from_secs(60)).await;
    Ok(rig.0.refresh().await?)
}

async fn concurrent_refreshes_share_a_fetch(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    let results = join_all((0..25).map(|_| rig.0.refresh())).await;
    ensure!(results.iter().all(Result::is_ok));
    same!(server.requests(Poll).len(), 2);
    Ok(())
}

async fn users_share_connections(_: Format) -> Result<()> {
    let (server, rig) = evaluating().await?;
    for n in 0..50 {
        same!(rig.0.for_user(seat(n)).await.get("seat"), Some(n));
    }
    same!(server.connections().0, 1);
    Ok(())
}

async fn a_hung_server_holds_few_sockets_and_none_after_close(_: Format) -> Result<()> {
    let (server, rig) = evaluating().await?;
    server.always(Poll, Reply::usual().held(&Arc::default()));
    // Four seconds of 200 new users each.
    for second in 0..4 {
        let users = join_all((0..200).map(|n| rig.0.for_user(seat(second * 200 + n)))).await;
        ensure!(users.iter().all(|user| user.load_error().is_some()));
    }
    rig.0.for_user(seat(999)).now_or_never();
    let most = server.connections().1;
    ensure!(most <= 512, "{most} sockets were open");
    rig.0.close().await?;
    tokio::time::timeout(Duration::from_secs(5), server.deserted()).await?
}

async fn users_honour_retry_after(_: Format) -> Result<()> {
    let (server, rig) = evaluating().await?;
    server.script(Poll, Reply::status(429).header("retry-after", "30"));
    for n in 0..5 {
        ensure!(rig.0.for_user(seat(n)).await.load_error().is_some(), "user {n} got an answer");
    }
    same!(server.requests(Poll).len(), 2);
    skip(Duration::from_secs(30)).await;
    same!(rig.0.for_user(seat(7)).await.get("seat"), Some(7));
    Ok(())
}

async fn a_poller_of_ones_own_evaluates_for_each_user(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let poller = Poller::new(Connector::new(server.endpoint().remote_evaluation(), quick())?);
    let rig = Rig::ready(Source::transport(poller).context(seat(1))).await?;
    same!((rig.value("seat"), rig.0.for_user(seat(2)).await.get("seat")), (Some(1), Some(2)));
    same!(rig.0.status().name, "growthbook");
    Ok(())
}
