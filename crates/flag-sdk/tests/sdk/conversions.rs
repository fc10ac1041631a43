//! Exposures, purchases and assignments arrive or are counted, whatever fails.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use conformance::server::{Reply, Route, Server, quick};
use flag_sdk::delivery::{Delivery, Ingestor, Record, RecordKind, Sender};
use flag_sdk::sticky::{Assignments, MemoryStore, StickyKey, StickyStore};
use flag_sdk::{
    Client, Context, Error, ErrorKind, Experiment, Format, TestFlags, Value, async_trait,
};
use serde_json::json;

use crate::{user, with_flags};

async fn ingestor(statuses: &[u16]) -> (Server, Delivery) {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    for status in statuses {
        server.script(Route::Poll, Reply::status(*status));
    }
    let ingestor = Ingestor::at(server.url(), "sdk-1", quick()).unwrap().pace(Duration::ZERO);
    (server, Delivery::new(ingestor))
}

fn batches(server: &Server) -> Vec<Vec<Value>> {
    let events =
        |body: &str| serde_json::from_value(body.parse::<Value>().unwrap()["events"].take());
    server.requests(Route::Poll).iter().map(|it| events(&it.body).unwrap()).collect()
}

#[tokio::test]
async fn a_purchase_has_the_attributes_that_experiments_hash_and_no_others() {
    let (server, delivery) = ingestor(&[200]).await;
    let flags = json!({"f": {"rules": [{"variations": [0, 1], "hashAttribute": "company"}]}});
    let client = with_flags(flags).deliver(delivery).build().unwrap();
    let buyer = client.pin(user().with("company", 7).with("team", "t").with("email", "private"));
    buyer.run(&Experiment::builder("inline", [0, 1]).hash_attribute("team").build().unwrap());
    buyer.log_event("Purchase", 49.5);
    client.close().await.unwrap();
    let mut purchase = batches(&server).remove(0).remove(1);
    purchase["attributes"].as_object_mut().unwrap().retain(|name, _| !name.starts_with("sdk_"));
    assert_eq!(purchase["attributes"], json!({"id": "user-123", "company": 7, "team": "t"}));
    assert_eq!(purchase["properties"], json!({"value": 49.5}));
}

#[tokio::test]
async fn purchases_go_first_and_the_ingestor_gets_only_changed_evaluations() {
    let ((server, delivery), flags) = (ingestor(&[200]).await, TestFlags::new());
    let client = Client::builder()
        .source(&flags)
        .deliver(delivery.with_usage().capacity(5))
        .build()
        .unwrap();
    for value in [1, 1, 2, 2, 1, 1] {
        flags.set("a", value);
        client.is_on("a", &user().with("changing", fastrand::u32(..)));
    }
    for id in ["x", "y", "z"] {
        client.is_on("a", &Context::new(id));
    }
    client.pin(user()).log_event("Purchase", Value::Null);
    client.close().await.unwrap();
    let sent = batches(&server).remove(0);
    assert_eq!(sent[0]["event_name"], "Purchase");
    assert_eq!(Vec::from_iter(sent[1..].iter().map(|it| &it["properties"]["value"])), [1, 2, 1, 1]);
    client.pin(user()).log_event("Purchase", Value::Null);
    let dropped = json!(client.status().dropped);
    assert_eq!([&dropped["usage"]["full"], &dropped["events"]["closed"]], [2, 1]);
}

#[tokio::test]
async fn a_batch_that_is_too_large_is_split_down_to_the_record() {
    let (server, delivery) = ingestor(&[413, 200, 413, 413, 503, 200]).await;
    let client = with_flags(json!([])).deliver(delivery).build().unwrap();
    for n in 0..4 {
        client.pin(user()).log_event("Purchase", n);
    }
    client.close().await.unwrap();
    assert_eq!(Vec::from_iter(batches(&server).iter().map(Vec::len)), [4, 2, 2, 1, 1, 1]);
    assert_eq!(json!(client.status().dropped)["events"]["refused"], 1);
}

/// A sender and a store that each fail at random, in every way that they can.
#[derive(Clone)]
struct Unreliable {
    random: Arc<Mutex<fastrand::Rng>>,
    /// Whether it was an exposure, and whose.
    delivered: Arc<Mutex<BTreeSet<(bool, String)>>>,
    stored: Arc<MemoryStore>,
}

impl Unreliable {
    async fn attempt(&self) -> Result<(), Error> {
        let fault = self.random.lock().unwrap().u8(..12);
        match fault {
            0 => std::future::pending().await,
            1 => Err(Error::new(ErrorKind::Refused, "refused")),
            2 => Err(Error::new(ErrorKind::Refused, "too large").with_http_status(413)),
            3..=5 => Err(Error::new(ErrorKind::Network, "down")),
            _ => Ok(()),
        }
    }
}

#[async_trait]
impl Sender for Unreliable {
    async fn send(&self, batch: &[Record]) -> Result<(), Error> {
        self.attempt().await?;
        for record in batch.iter().filter(|it| !matches!(it.kind, RecordKind::Usage { .. })) {
            let id = record.context.get("targetingKey").unwrap().to_string();
            let is_exposure = matches!(record.kind, RecordKind::Exposure(_));
            assert!(self.delivered.lock().unwrap().insert((is_exposure, id)));
        }
        Ok(())
    }
}

#[async_trait]
impl StickyStore for Unreliable {
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        self.attempt().await?;
        self.stored.load(keys).await
    }

    async fn merge(&self, new: &Assignments) -> Result<(), Error> {
        self.attempt().await?;
        self.stored.merge(new).await
    }
}

#[tokio::test(start_paused = true)]
async fn under_any_faults_each_record_and_assignment_is_delivered_or_counted() {
    const USERS: u64 = 60;
    for seed in 0..200 {
        let (delivered, stored) = Default::default();
        let random = Arc::new(Mutex::new(fastrand::Rng::with_seed(seed)));
        let peer = Unreliable { random, delivered, stored };
        let mut random = fastrand::Rng::with_seed(!seed);
        let delivery = Delivery::new(peer.clone()).capacity(random.usize(1..200)).with_usage();
        let flags = json!({"f": {"rules": [{"variations": [0, 1]}]}});
        let client =
            with_flags(flags).deliver(delivery).sticky_store(peer.clone()).build().unwrap();
        let keys: Vec<_> = (0..USERS).map(|n| StickyKey::new("id", n.to_string())).collect();
        for key in &keys {
            let flags = client.for_user(Context::new(&key.attribute_value)).await;
            flags.is_on("f");
            flags.log_event("Purchase", 1);
            match random.u8(..100) {
                0 => _ = client.close().await,
                1..5 => _ = client.flush().await,
                5..30 => tokio::time::sleep(Duration::from_millis(random.u64(..3000))).await,
                _ => {}
            }
        }
        client.close().await.ok();
        let (dropped, stored) = (client.status().dropped, peer.stored.load(&keys).await.unwrap());
        let delivered = peer.delivered.lock().unwrap();
        let count = |wanted| delivered.iter().filter(|(kind, _)| *kind == wanted).count() as u64;
        let sums = [
            count(true) + dropped.exposures.total(),
            count(false) + dropped.events.total(),
            stored.len() as u64 + dropped.assignments.total(),
        ];
        assert_eq!(sums, [USERS; 3], "seed {seed}");
    }
}
