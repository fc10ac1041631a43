//! When a connection is used again, and when the next request gets a new one.

use std::time::Duration;

use anyhow::Result;
use flag_sdk::{Format, Mode, State};

use super::rig::{NEVER, Rig, same, skip};
use super::{ALL, STREAMING, list};
use crate::server::Route::Poll;
use crate::server::{Reply, Server, quick};

list! {
    ALL => a_retry_after_a_5xx_gets_a_new_connection, a_connection_is_used_for_a_minute,
        a_retry_after_an_error_page_gets_a_new_connection;
    STREAMING => each_fetch_after_an_older_answer_gets_a_new_connection;
}

/// Runs a check with the built-in HTTP client, and then with a user's own.
async fn with_each_client(
    format: Format,
    check: impl AsyncFn(&Server, &Rig, bool) -> Result<()>,
) -> Result<()> {
    for is_own in [false, true] {
        let server = Server::start(format).await?;
        server.keep_alive();
        let http = if is_own { quick().client(crate::kit::reqwest_client()?) } else { quick() };
        let rig = Rig::ready(server.source().http(http).mode(Mode::Poll).interval(NEVER)).await?;
        check(&server, &rig, is_own).await?;
    }
    Ok(())
}

/// Checks that there has been one new connection. A user's own client closes one only after a
/// request that says so, which takes one fetch more.
async fn has_new_connection(server: &Server, rig: &Rig, is_own: bool) -> Result<()> {
    if is_own {
        rig.0.refresh().await?;
    }
    same!(server.connections().0, 2);
    Ok(())
}

async fn retry_gets_a_new_connection(format: Format, failure: Reply) -> Result<()> {
    with_each_client(format, async |server, rig, is_own| {
        server.script(Poll, failure.clone());
        rig.refresh_error().await?;
        rig.reaches(State::Ready).await?;
        has_new_connection(server, rig, is_own).await
    })
    .await
}

async fn a_retry_after_a_5xx_gets_a_new_connection(format: Format) -> Result<()> {
    retry_gets_a_new_connection(format, Reply::status(503)).await
}

async fn a_retry_after_an_error_page_gets_a_new_connection(format: Format) -> Result<()> {
    retry_gets_a_new_connection(format, Reply::usual().body("<html>")).await
}

async fn a_connection_is_used_for_a_minute(format: Format) -> Result<()> {
    with_each_client(format, async |server, rig, is_own| {
        for _ in 0..2 {
            skip(Duration::from_secs(20)).await;
            rig.0.refresh().await?;
        }
        same!(server.connections().0, 1);
        skip(Duration::from_secs(20)).await;
        rig.0.refresh().await?;
        has_new_connection(server, rig, is_own).await
    })
    .await
}

async fn each_fetch_after_an_older_answer_gets_a_new_connection(format: Format) -> Result<()> {
    with_each_client(format, async |server, rig, is_own| {
        let old = server.flags();
        server.set("a", 2);
        rig.0.refresh().await?;
        server.restore(old);
        for _ in 0..5 {
            rig.0.refresh().await?;
        }
        same!(server.connections().0, if is_own { 4 } else { 5 });
        Ok(())
    })
    .await
}
