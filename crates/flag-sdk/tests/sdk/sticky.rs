use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use flag_sdk::sticky::{Assignments, MemoryStore, StickyKey, StickyStore};
use flag_sdk::{Client, Context, Error, ErrorKind, Experiment, State, async_trait};
use serde_json::json;
use tokio::sync::watch;

use crate::{last_error, user, with_flags};

/// A client whose experiments `a` and `b` give `winner` to everyone who has no assignment.
pub(crate) fn client(winner: usize, store: impl StickyStore) -> Client {
    let flag = |key| {
        json!({"rules": [{"key": key, "variations": [0, 1], "weights": [1 - winner, winner],
                          "meta": [{"key": "old"}, {"key": "new"}], "fallbackAttribute": "device"}]})
    };
    with_flags(json!({"a": flag("a"), "b": flag("b")})).sticky_store(store).build().unwrap()
}

pub(crate) async fn variation(client: &Client, flag: &str) -> Option<u8> {
    client.for_user(user()).await.get(flag)
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Health {
    #[default]
    Up,
    Down,
    Silent,
    ReadOnly,
}

#[derive(Default)]
struct Flaky {
    memory: MemoryStore,
    health: watch::Sender<Health>,
    loads: AtomicUsize,
    saves: watch::Sender<usize>,
}

#[async_trait]
impl StickyStore for Flaky {
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        self.loads.fetch_add(1, Ordering::Relaxed);
        let health = *self.health.borrow();
        match health {
            Health::Down => Err(Error::new(ErrorKind::Storage, "down")),
            Health::Silent => pending().await,
            _ => self.memory.load(keys).await,
        }
    }

    async fn merge(&self, new: &Assignments) -> Result<(), Error> {
        if *self.health.borrow() == Health::ReadOnly {
            return Err(Error::new(ErrorKind::Storage, "read only"));
        }
        self.saves.send_modify(|saves| *saves += 1);
        self.memory.merge(new).await
    }
}

#[tokio::test]
async fn assignments_are_loaded_once_saved_later_and_flushed_on_close() {
    let store = Arc::new(Flaky::default());
    let first = client(1, store.clone());
    let flags = first.for_user(user()).await;
    assert_eq!([flags.get("a"), flags.get("b"), flags.get("a")], [Some(1); 3]);
    assert_eq!((store.loads.load(Ordering::Relaxed), *store.saves.borrow()), (1, 0));
    first.close().await.unwrap();

    let second = client(0, store);
    assert_eq!([variation(&second, "a").await, variation(&second, "b").await], [Some(1); 2]);
    assert_eq!(second.pin(user()).get("a"), Some(0));
}

#[tokio::test]
async fn an_assignment_follows_a_user_from_the_fallback_attribute() {
    let store = Arc::new(MemoryStore::new());
    let before = client(1, store.clone());
    assert_eq!(before.for_user(Context::default().with("device", "d")).await.get("a"), Some(1));
    before.close().await.unwrap();
    let after = client(0, store);
    assert_eq!(after.for_user(user().with("device", "d")).await.get("a"), Some(1));
    assert_eq!(variation(&after, "a").await, Some(1));
}

#[tokio::test(start_paused = true)]
async fn a_store_that_is_down_is_reported_and_loses_nothing() {
    for (health, cause) in [(Health::Down, "down"), (Health::Silent, "no answer within 250ms")] {
        let store = Arc::new(Flaky::default());
        let first = client(1, store.clone());
        variation(&first, "a").await;
        first.close().await.unwrap();

        let second = client(0, store.clone());
        store.health.send_replace(health);
        assert_eq!(variation(&second, "a").await, Some(0));
        assert_eq!(last_error(&second), format!("cannot load sticky assignments: {cause}"));
        assert_eq!(second.status().state, State::Ready);
        store.health.send_replace(Health::Up);
        second.flush().await.unwrap();
        assert_eq!(variation(&second, "a").await, Some(1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_save_is_tried_again() {
    let store = Arc::new(Flaky::default());
    store.health.send_replace(Health::ReadOnly);
    let client = client(1, store.clone());
    variation(&client, "a").await;
    assert!(client.flush().await.is_err());
    crate::until(&client, || last_error(&client).ends_with("read only")).await;
    store.health.send_replace(Health::Up);
    store.saves.subscribe().wait_for(|saves| *saves == 1).await.unwrap();
}

#[tokio::test]
async fn an_inline_experiment_is_sticky_on_an_attribute_that_the_client_names() {
    let client = with_flags(json!([])).sticky_bucketing().sticky_attribute("team").build().unwrap();
    for weights in [[0.0, 1.0], [1.0, 0.0]] {
        let test = Experiment::builder("t", [0, 1])
            .hash_attribute("team")
            .weights(weights)
            .build()
            .unwrap();
        assert_eq!(*client.for_user(user().with("team", 7)).await.run(&test).value, 1);
    }
}

#[tokio::test]
async fn the_memory_store_forgets_those_it_has_not_seen() {
    let (store, key) =
        (MemoryStore::with_capacity(10), |n: u8| StickyKey::new("id", n.to_string()));
    for n in 0..100 {
        let mut new = Assignments::new(key(n));
        new.assignments.insert("a__0".into(), "1".into());
        store.merge(&new).await.unwrap();
        assert_eq!(store.load(&[key(0)]).await.unwrap().len(), 1);
    }
    assert_eq!(store.load(&[key(1), key(99)]).await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_store_that_follows_sticky_bucketing_has_its_copy_in_memory() {
    let rule = json!({"variations": [0, 1], "meta": [{"key": "old"}, {"key": "new"}]});
    let store = Arc::new(Flaky::default());
    let builder = with_flags(json!({"a": {"rules": [rule]}})).sticky_bucketing();
    let client = builder.sticky_store(store.clone()).build().unwrap();
    variation(&client, "a").await;
    client.flush().await.unwrap();
    store.health.send_replace(Health::Down);
    let outcome = client.for_user(user()).await.details("a", 0).experiment.unwrap();
    assert!(outcome.sticky_bucket_used);
}
