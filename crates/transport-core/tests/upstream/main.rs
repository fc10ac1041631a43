//! What an upstream of a user's own gets, into a bare repository and on a paused clock.

#![cfg(test)]

mod gaps;
mod going_back;
mod outages;
mod reopening;
mod subscriptions;

use std::future::pending;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use flag_core::Context;
use flag_repo::{MemoryRepository, Repository, State, Transport};
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use serde_json::json;
use tokio::sync::mpsc;
use transport_core::{
    Error, ErrorKind, Fetched, Notice, Notices, Profile, Upstream, UpstreamTransport, async_trait,
};

#[derive(Clone, Default)]
struct Table(Arc<Mutex<TableState>>);

#[derive(Default)]
struct TableState {
    document: String,
    trouble: Option<Trouble>,
    pushes: bool,
    /// What a new subscription fails with.
    refusal: Option<Error>,
    opens_with_document: bool,
    /// How long after its opening a subscription has that document.
    document_takes: Duration,
    subscriptions: usize,
    reconnects: usize,
    subscriber: Option<mpsc::UnboundedSender<Notice>>,
    /// The tag that each fetch was given.
    fetches: Vec<Option<String>>,
}

#[derive(Clone)]
enum Trouble {
    Fails(Error),
    FailsAfter(Duration),
    Hangs,
    Panics,
    SaysUnchanged,
}

impl Table {
    fn state(&self) -> MutexGuard<'_, TableState> {
        self.0.lock().unwrap()
    }

    fn fetches(&self) -> usize {
        self.state().fetches.len()
    }

    fn notify(&self, notice: Notice) {
        self.state().subscriber.as_ref().unwrap().send(notice).unwrap();
    }
}

#[async_trait]
impl Upstream for Table {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        self.state().fetches.push(tag.map(str::to_owned));
        let (document, trouble) = {
            let state = self.state();
            (state.document.clone(), state.trouble.clone())
        };
        match trouble {
            Some(Trouble::Fails(error)) => Err(error),
            Some(Trouble::FailsAfter(delay)) => {
                tokio::time::sleep(delay).await;
                Err(Error::new(ErrorKind::Server, "it is overloaded"))
            }
            Some(Trouble::Hangs) => pending().await,
            Some(Trouble::Panics) => panic!("the upstream's own fault"),
            Some(Trouble::SaysUnchanged) => Ok(Fetched::unchanged()),
            None if tag == Some(&document) => Ok(Fetched::unchanged()),
            None => Ok(Fetched::document(document.clone()).with_tag(document)),
        }
    }

    async fn subscribe(&self) -> Result<Option<Notices>, Error> {
        let (sender, mut notices) = mpsc::unbounded_channel();
        let mut state = self.state();
        if let Some(error) = state.refusal.clone() {
            return Err(error);
        }
        if state.opens_with_document {
            let (sender, delay) = (sender.clone(), state.document_takes);
            let document = Notice::document(state.document.clone());
            tokio::spawn(async move {
                tokio::time::sleep(delay).await;
                sender.send(document).ok();
            });
        }
        state.subscriber = Some(sender);
        state.subscriptions += 1;
        Ok(state.pushes.then(|| stream::poll_fn(move |cx| notices.poll_recv(cx)).map(Ok).boxed()))
    }

    fn profile(&self) -> Profile {
        let mut profile = Profile::default();
        profile.opens_with_document = self.state().opens_with_document;
        profile
    }

    fn reconnect(&self) {
        self.state().reconnects += 1;
    }
}

fn flags(version: u64) -> serde_json::Value {
    json!({"a": {"key": "a", "isEnabled": true, "variations": [{"id": "v", "value": version}],
                 "offVariationId": "v", "defaultVariationId": "v"}})
}

fn document(version: u64) -> String {
    json!({"schemaVersion": 1, "version": version, "flags": flags(version)}).to_string()
}

fn patch(to: u64) -> Notice {
    Notice::patch(json!({"from": to - 1, "to": to, "flags": flags(to)}).to_string())
}

async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

struct Running {
    table: Table,
    transport: Arc<UpstreamTransport>,
    repository: Arc<MemoryRepository>,
}

impl Running {
    /// It has version 5, and fetches every 30 seconds.
    async fn start(pushes: bool) -> Self {
        Self::with(pushes, |transport| transport).await
    }

    async fn with(pushes: bool, set_up: impl Fn(UpstreamTransport) -> UpstreamTransport) -> Self {
        let table = Table::default();
        *table.state() = TableState { document: document(5), pushes, ..TableState::default() };
        Self::on(table, set_up).await
    }

    async fn on(table: Table, set_up: impl Fn(UpstreamTransport) -> UpstreamTransport) -> Self {
        let transport = Arc::new(set_up(UpstreamTransport::new(table.clone())));
        let repository = Arc::new(MemoryRepository::new());
        let (running, filled) = (transport.clone(), repository.clone());
        tokio::spawn(async move { running.run(filled).await });
        pass(0.1).await;
        Self { table, transport, repository }
    }

    fn seen(&self) -> (Option<u64>, State) {
        let value = self.repository.snapshot().evaluate("a", &Context::default()).get();
        (value, self.repository.status().state)
    }

    async fn refresh(&self) -> Result<(), Error> {
        self.transport.refresh(&*self.repository).await
    }
}

#[tokio::test(start_paused = true)]
async fn the_tag_is_that_of_the_last_accepted_document() {
    let it = Running::start(false).await;
    for refused in ["<html>".to_owned(), document(4)] {
        it.table.state().document = refused;
        it.refresh().await.ok();
        pass(10.0).await;
        assert_eq!(it.seen(), (Some(5), State::Stale));
    }
    let tags = it.table.state().fetches.clone();
    assert!(tags[0].is_none() && tags[1..].iter().all(|tag| *tag == Some(document(5))));
}

#[tokio::test(start_paused = true)]
async fn failures_and_panics_back_off_also_under_a_flood_of_notices() {
    for trouble in [Trouble::Fails(Error::new(ErrorKind::Network, "down")), Trouble::Panics] {
        let it = Running::start(true).await;
        it.table.state().trouble = Some(trouble);
        for _ in 0..100 {
            it.table.notify(Notice::changed());
            pass(0.01).await;
        }
        pass(120.0).await;
        assert!((8..22).contains(&it.table.fetches()), "{}", it.table.fetches());
        assert_eq!(it.seen(), (Some(5), State::Stale));
        it.table.state().trouble = None;
        pass(30.0).await;
        assert_eq!(it.seen(), (Some(5), State::Ready));
    }
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_hangs_is_given_up_after_thirty_seconds() {
    let it = Running::start(false).await;
    it.table.state().trouble = Some(Trouble::Hangs);
    let start = tokio::time::Instant::now();
    assert_eq!(it.refresh().await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!((start.elapsed().as_secs(), it.seen()), (30, (Some(5), State::Stale)));
    // The retry hangs too, and those who would rather not wait for it do not.
    pass(5.0).await;
    assert!(it.transport.refresh_if_due(&*it.repository).await.is_err());
    assert_eq!(start.elapsed().as_secs(), 35);
}

#[tokio::test(start_paused = true)]
async fn an_error_can_ask_for_a_wait_or_end_the_source() {
    let it = Running::start(false).await;
    let error = Error::new(ErrorKind::Server, "no");
    it.table.state().trouble =
        Some(Trouble::Fails(error.clone().with_retry_after(Duration::from_secs(200))));
    pass(229.0).await;
    assert_eq!(it.table.fetches(), 2);
    it.table.state().trouble = Some(Trouble::Fails(error.permanent()));
    pass(100.0).await;
    assert_eq!((it.table.fetches(), it.seen()), (3, (Some(5), State::Failed)));
}

#[tokio::test(start_paused = true)]
async fn a_fetch_follows_each_subscription_each_gap_and_ten_quiet_intervals() {
    let it = Running::start(true).await;
    it.table.state().document = document(6);
    it.table.state().subscriber = None;
    pass(0.1).await;
    assert_eq!(it.seen(), (Some(6), State::Ready));

    it.table.notify(patch(7));
    it.table.state().document = document(9);
    it.table.notify(patch(9));
    pass(0.1).await;
    assert_eq!(it.seen(), (Some(9), State::Ready));

    it.table.state().document = document(10);
    pass(239.0).await;
    assert_eq!(it.seen(), (Some(9), State::Ready));
    pass(62.0).await;
    assert_eq!(it.seen(), (Some(10), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn a_gap_that_a_lagging_fetch_leaves_keeps_the_source_stale() {
    let it = Running::start(true).await;
    it.table.notify(patch(7));
    pass(20.0).await;
    assert_eq!(it.seen(), (Some(5), State::Stale));
    it.table.state().document = document(6);
    pass(4.0).await;
    assert_eq!(it.seen(), (Some(7), State::Ready));
}

#[tokio::test(start_paused = true)]
async fn refreshes_share_a_fetch_also_without_a_run() {
    let (table, repository) = (Table::default(), MemoryRepository::new());
    table.state().document = document(1);
    let transport: Box<dyn Transport> = Box::new(UpstreamTransport::new(table.clone()));
    let transport = Arc::new(transport);
    let results = join_all((0..20).map(|_| Transport::refresh(&transport, &repository))).await;
    assert!(results.iter().all(Result::is_ok));
    assert_eq!((table.fetches(), repository.status().state), (1, State::Ready));
}

#[tokio::test(start_paused = true)]
async fn unchanged_proves_nothing_before_a_document() {
    let table = Table::default();
    table.state().trouble = Some(Trouble::SaysUnchanged);
    let repository = MemoryRepository::new();
    let cached = document(1);
    repository.apply(flag_repo::Update::cached(&cached, std::time::UNIX_EPOCH)).unwrap();
    assert!(UpstreamTransport::new(table).refresh(&repository).await.is_err());
    assert_eq!(repository.status().state, State::Stale);
}
