//! What the scenarios share: a client, and ways to wait for it.

use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use flag_sdk::{Client, Context, Error, Format, Mode, Source, State, Topic};

use crate::server::{PATIENCE, Route, Server};

/// An interval that no scenario reaches, so that polls happen only on demand.
pub(super) const NEVER: Duration = Duration::from_secs(3600);

/// Like `assert_eq!`, with an error in place of the panic.
macro_rules! same {
    ($found:expr, $expected:expr) => {
        match (&$found, &$expected) {
            (found, expected) => anyhow::ensure!(
                found == expected,
                "line {}: expected {expected:?}, found {found:?}",
                line!()
            ),
        }
    };
}
pub(super) use same;

pub(super) struct Rig(pub(super) Client);

impl Rig {
    pub(super) fn new(source: Source) -> Result<Self> {
        Ok(Self(Client::builder().source(source).build()?))
    }

    pub(super) async fn ready(source: Source) -> Result<Self> {
        let rig = Self::new(source)?;
        rig.reaches(State::Ready).await?;
        Ok(rig)
    }

    /// A server, and a client that is ready and polls only on demand.
    pub(super) async fn start(format: Format, mode: Mode) -> Result<(Server, Self)> {
        let server = Server::start(format).await?;
        let rig = Self::ready(server.source().mode(mode).interval(NEVER)).await?;
        Ok((server, rig))
    }

    pub(super) fn value(&self, key: &str) -> Option<u64> {
        self.0.get(key, &Context::new("user"))
    }

    pub(super) fn state(&self) -> State {
        self.0.status().state
    }

    pub(super) async fn sees(&self, key: &str, value: impl Into<Option<u64>>) -> Result<()> {
        let value = value.into();
        self.until(|| self.value(key) == value)
            .await
            .with_context(|| format!("{key} is not {value:?}"))
    }

    pub(super) async fn reaches(&self, state: State) -> Result<()> {
        self.until(|| self.state() == state).await.with_context(|| format!("it is not {state}"))
    }

    pub(super) async fn error(&self) -> Result<Error> {
        self.until(|| self.0.status().last_error.is_some()).await?;
        self.0.status().last_error.context("there is no error")
    }

    pub(super) async fn refresh_error(&self) -> Result<Error> {
        self.0.refresh().await.err().context("the refresh succeeded")
    }

    pub(super) async fn until(&self, condition: impl Fn() -> bool) -> Result<()> {
        let mut events = self.0.subscribe(Topic::All);
        let wait = async { while !condition() && events.recv().await.is_some() {} };
        if tokio::time::timeout(PATIENCE, wait).await.is_err() {
            bail!("waited in vain, with {:?}", self.0.status());
        }
        Ok(())
    }
}

/// Moves the runtime's clock on.
pub(super) async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::advance(time).await;
    tokio::time::resume();
}

/// Moves it on in steps that are too short to look like a frozen process.
pub(super) async fn pass(seconds: u64) {
    for _ in 0..seconds {
        skip(Duration::from_secs(1)).await;
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// Checks that the next request on `route` comes `seconds` after the last. It skips all but the
/// end of the wait, so that a request that is early shows as early.
pub(super) async fn next_request_after(server: &Server, route: Route, seconds: u64) -> Result<()> {
    let before = server.requests(route);
    let (last, wait) = (before.last().context("no request yet")?, Duration::from_secs(seconds));
    skip(wait.saturating_sub(Duration::from_millis(150))).await;
    let gap = server.request(route, before.len()).await?.at - last.at;
    anyhow::ensure!(gap >= wait, "the next request came after {gap:?}, not {wait:?}");
    Ok(())
}
