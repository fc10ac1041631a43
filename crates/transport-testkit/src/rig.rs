//! One scenario's transport and repository, and ways to watch them.

use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Error, Event, Report, Repository, State, Topic, Transport};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::documents::document;
use crate::spy::Spy;
use crate::{Fixture, Kit};

/// The error says what was expected and what was found.
pub(crate) type Step<T = ()> = Result<T, String>;

pub(crate) struct Rig<'a> {
    pub(crate) kit: &'a Kit,
    fixture: &'a dyn Fixture,
    pub(crate) repository: Arc<Spy>,
    running: JoinSet<()>,
}

impl<'a> Rig<'a> {
    pub(crate) fn new(kit: &'a Kit, fixture: &'a dyn Fixture) -> Self {
        Self { kit, fixture, repository: Arc::default(), running: JoinSet::new() }
    }

    /// Publishes the flag `a`, whose value is the version.
    pub(crate) async fn publish(&self, version: u8) -> Step {
        self.publish_text(&document(self.kit.format, version, &["a"])).await
    }

    pub(crate) async fn publish_text(&self, text: &str) -> Step {
        self.control("publish", self.fixture.publish(text)).await
    }

    pub(crate) async fn set_broken(&self, broken: bool) -> Step {
        self.control("break or restore", self.fixture.set_broken(broken)).await
    }

    pub(crate) async fn new_transport(&self) -> Step<Arc<dyn Transport>> {
        Ok(self.control("start", self.fixture.start()).await?.into())
    }

    /// Runs a transport, as a client does. The receiver hears how it ends.
    pub(crate) fn run(
        &mut self,
        transport: Arc<dyn Transport>,
    ) -> oneshot::Receiver<Result<(), Error>> {
        let (repository, (sender, receiver)) = (Arc::clone(&self.repository), oneshot::channel());
        self.running.spawn(async move {
            let end = transport.run(repository.clone()).await;
            repository.report(end.clone().map_or_else(Report::Failed, |()| Report::Stopped));
            sender.send(end).ok();
        });
        receiver
    }

    /// Runs a new transport.
    pub(crate) async fn start(&mut self) -> Step<Arc<dyn Transport>> {
        let transport = self.new_transport().await?;
        self.run(Arc::clone(&transport));
        Ok(transport)
    }

    /// Publishes a version, starts a transport, and waits until it is ready.
    pub(crate) async fn start_at(&mut self, version: u8) -> Step<Arc<dyn Transport>> {
        self.publish(version).await?;
        let transport = self.start().await?;
        self.reaches(version, State::Ready).await?;
        Ok(transport)
    }

    pub(crate) async fn stop(&mut self) {
        self.running.shutdown().await;
    }

    pub(crate) fn value(&self, key: &str) -> Option<u8> {
        self.repository.value(key)
    }

    fn is(&self, version: u8, state: State) -> bool {
        (self.value("a"), self.repository.status().state) == (Some(version), state)
    }

    pub(crate) async fn reaches(&self, version: u8, state: State) -> Step {
        self.until(&format!("version {version} as {state}"), || self.is(version, state)).await
    }

    pub(crate) async fn until(&self, expected: &str, holds: impl Fn() -> bool) -> Step {
        let mut events = self.repository.subscribe(Topic::All);
        let wait = async { while !holds() && events.recv().await.is_some() {} };
        timeout(self.kit.patience, wait).await.map_err(|_| self.found(expected))
    }

    /// Checks that the flags and the state do not change, even for a moment.
    pub(crate) async fn stays(&self, version: u8, state: State) -> Step {
        let mut events = self.repository.subscribe(Topic::All);
        let change = async {
            loop {
                match events.recv().await {
                    Some(Event::Status(status)) if status.state == state => {}
                    Some(Event::Status(status)) => return format!("it became {}", status.state),
                    _ => return "the flags changed".to_owned(),
                }
            }
        };
        let expected = format!("it to stay at version {version} as {state}");
        match timeout(self.kit.watch_time, change).await {
            Ok(change) => Err(format!("expected {expected}, but {change}")),
            Err(_) if self.is(version, state) => Ok(()),
            Err(_) => Err(self.found(&expected)),
        }
    }

    pub(crate) fn found(&self, expected: &str) -> String {
        let status = self.repository.status();
        let flags = self.value("a").map_or("no flags".to_owned(), |it| format!("version {it}"));
        let error = status.last_error.map(|it| format!(" (last error: {it})")).unwrap_or_default();
        format!("expected {expected}, but found {flags} as {}{error}", status.state)
    }

    async fn control<T>(
        &self,
        what: &str,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Step<T> {
        let limit = self.kit.patience.max(Duration::from_secs(10));
        match timeout(limit, call).await {
            Ok(result) => result.map_err(|error| format!("the fixture cannot {what}: {error}")),
            Err(_) => Err(format!("the fixture did not {what} within {limit:?}")),
        }
    }
}
