//! Exposures and usage, from an evaluation to a sender or a browser.

use std::sync::Arc;
use std::time::Duration;

use conformance::log::Log;
use conformance::server::PATIENCE;
use flag_sdk::delivery::{Delivery, Record, RecordKind, Sender};
use flag_sdk::{
    Client, ClientBuilder, Context, Error, ErrorKind, MemoryRepository, Repository, Source,
    TestFlags, Update, Usage, Value, async_trait,
};
use serde_json::json;
use tokio::sync::watch;

use crate::{Calls, sample, user, with_flags};

#[derive(Clone, Default)]
struct Receiver {
    fault: watch::Sender<Option<ErrorKind>>,
    got: watch::Sender<Vec<RecordKind>>,
}

#[async_trait]
impl Sender for Receiver {
    async fn send(&self, batch: &[Record]) -> Result<(), Error> {
        if let Some(kind) = *self.fault.borrow() {
            return Err(Error::new(kind, "no"));
        }
        self.got.send_modify(|got| got.extend(batch.iter().map(|it| it.kind.clone())));
        Ok(())
    }
}

fn experiment(more: Value) -> Value {
    let mut rule = json!({"key": "test", "variations": [0, 1], "weights": [0, 1], "hashVersion": 2,
        "meta": [{"key": "a"}, {"key": "b"}]});
    rule.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    json!({"features": {"f": {"rules": [rule]}}})
}

fn tracked(builder: ClientBuilder) -> (Client, Calls) {
    let calls = Calls::default();
    let log = calls.clone();
    (builder.on_exposure(move |seen| log.push(seen.experiment_key())).build().unwrap(), calls)
}

fn read(client: &Client, users: std::ops::Range<u32>) {
    users.for_each(|n| _ = client.is_on("f", &Context::new(n.to_string())));
}

#[test]
fn a_new_phase_seed_bucket_version_or_leaf_is_a_new_exposure() {
    let flags = Arc::new(MemoryRepository::new());
    let (client, calls) = tracked(Client::builder().source(Source::repository(flags.clone())));
    let reports = |document: Value| {
        flags.apply(Update::document(&document.to_string())).unwrap();
        (0..2).for_each(|_| read(&client, 0..1));
        calls.take().len()
    };
    let changes = [
        json!({}),
        json!({"name": "x"}),
        json!({"phase": "1"}),
        json!({"seed": "s"}),
        json!({"bucketVersion": 1}),
    ];
    assert_eq!(changes.map(experiment).map(reports), [1, 0, 1, 1, 1]);
    for (version, leaf) in [(1, 1), (2, 1), (2, 2)] {
        let mut document = experiment(json!({"contextualBanditRef": "b"}));
        document["contextualBandits"] = json!({"b": {"banditVersion": version, "contexts": [{"leafId": leaf, "weights": [0, 1]}]}});
        assert_eq!(reports(document), 1);
    }
}

#[test]
fn an_exposure_is_forgotten_after_its_lifetime() {
    let (lifetime, start) = (Duration::from_millis(60), std::time::Instant::now());
    let (client, calls) = tracked(with_flags(experiment(json!({}))).exposure_lifetime(lifetime));
    let mut reports = 0;
    while reports < 2 && start.elapsed() < PATIENCE {
        read(&client, 0..1);
        reports += calls.take().len();
    }
    assert!(reports == 2 && start.elapsed() > lifetime / 2);
}

#[tokio::test(start_paused = true)]
async fn batches_are_retried_and_what_is_dropped_is_counted_and_reported_again() {
    let ((log, _guard), receiver) = (Log::start(), Receiver::default());
    let delivery = Delivery::new(receiver.clone()).capacity(150);
    let client = with_flags(experiment(json!({}))).deliver(delivery).build().unwrap();
    let dropped = || client.status().dropped.exposures;
    receiver.fault.send_replace(Some(ErrorKind::Network));
    read(&client, 0..160);
    assert_eq!(client.flush().await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!((dropped().full, log.text().matches("dropping exposures").count()), (10, 1));

    receiver.fault.send_replace(None);
    read(&client, 0..160);
    receiver.got.subscribe().wait_for(|got| got.len() == 160).await.unwrap();

    receiver.fault.send_replace(Some(ErrorKind::Refused));
    read(&client, 160..163);
    client.flush().await.unwrap();
    receiver.fault.send_replace(Some(ErrorKind::Server));
    read(&client, 160..164);
    assert!(client.close().await.is_err());
    read(&client, 170..171);
    assert_eq!((dropped().refused, dropped().closed, receiver.got.borrow().len()), (3, 5, 160));
}

#[tokio::test]
async fn usage_gives_way_to_exposures() {
    let receiver = Receiver::default();
    let delivery = Delivery::new(receiver.clone()).capacity(10).with_usage();
    let client = with_flags(experiment(json!({}))).deliver(delivery).build().unwrap();
    read(&client, 0..8);
    client.close().await.unwrap();
    let dropped = client.status().dropped;
    assert_eq!(
        (dropped.exposures.total(), dropped.usage.full, receiver.got.borrow().len()),
        (0, 6, 10)
    );
}

#[cfg(feature = "ingestor")]
#[tokio::test]
async fn the_ingestor_gets_only_the_allowed_and_the_hashed_attributes() {
    use conformance::server::{Reply, Route, Server, quick};

    let server = Server::start(flag_sdk::Format::GrowthBook).await.unwrap();
    [503, 200].into_iter().for_each(|status| server.script(Route::Poll, Reply::status(status)));
    let ingestor = flag_sdk::delivery::Ingestor::at(server.url(), "sdk-1", quick()).unwrap();
    let delivery = Delivery::new(ingestor.allow(["plan"]).pace(Duration::ZERO)).with_usage();
    let client = with_flags(experiment(json!({"id": "r"}))).deliver(delivery).build().unwrap();
    client.is_on("f", &user().with("plan", "pro").with("email", "private"));
    client.close().await.unwrap();

    let request = server.requests(Route::Poll).remove(1);
    let body: Value = serde_json::from_str(&request.body).unwrap();
    assert!(request.line == "POST /track?client_key=sdk-1" && !request.body.contains("private"));
    let [viewed, evaluated] = [0, 1].map(|n| &body["events"][n]);
    assert_eq!(
        [&viewed["event_name"], &evaluated["event_name"]],
        ["Experiment Viewed", "Feature Evaluated"]
    );
    assert_eq!(
        viewed["properties"],
        json!({"experimentId": "test", "variationId": "b", "hashAttribute": "id", "hashValue": "user-123"})
    );
    assert_eq!(
        evaluated["properties"],
        json!({"feature": "f", "value": 1, "source": "experiment", "ruleId": "r", "variationId": "b"})
    );
    assert_eq!([&viewed["attributes"]["id"], &viewed["attributes"]["plan"]], ["user-123", "pro"]);
}

#[test]
fn a_read_can_be_recorded_later() {
    let (client, calls) = tracked(with_flags(experiment(json!({}))));
    let flags = client.pin(user()).unrecorded();
    assert_eq!((flags.get("f"), calls.take().len()), (Some(1), 0));
    flags.record("f");
    assert_eq!(calls.take(), ["test"]);
}

#[tokio::test]
async fn a_hand_off_has_values_and_tracks_and_no_targeting() {
    let mut document = experiment(
        json!({"condition": {"id": {"$inGroup": "secret"}}, "variations": ["x", "secret"]}),
    );
    document["savedGroups"] = json!({"secret": ["user-123"]});
    document["features"]["shown"] = json!({"rules": [{"parentConditions": [{"id": "f", "condition": {"value": "secret"}}], "force": 7}]});
    let store = Arc::new(flag_sdk::sticky::MemoryStore::new());
    let (client, calls) = tracked(with_flags(document).sticky_store(store.clone()));
    let payload = client.for_user(user()).await.hand_off(|key| key == "shown");
    assert!(!payload.to_string().contains("secret") && calls.take().is_empty(), "{payload}");

    let (browser, calls) = tracked(with_flags(payload));
    assert_eq!(
        (browser.get("shown", &Context::default()), calls.take()),
        (Some(7), vec!["test".into()])
    );
    client.close().await.unwrap();
    let key = flag_sdk::sticky::StickyKey::new("id", "user-123");
    assert_eq!(flag_sdk::sticky::StickyStore::load(&store, &[key]).await.unwrap().len(), 1);
}

#[test]
fn sinks_see_prerequisites_and_wrong_types_and_each_version_warns_once() {
    let ((log, _guard), calls, flags) = (Log::start(), Calls::default(), TestFlags::new());
    let seen = calls.clone();
    let sink = move |it: &Usage<'_>| {
        seen.push(format!("{} {} {:?}", it.key, it.prerequisite, it.mismatch))
    };
    let client = Client::builder()
        .source(&flags)
        .source(sample("growthbook"))
        .usage_sink(sink)
        .build()
        .unwrap();
    client.is_on("express-pay", &user());
    assert_eq!(calls.take(), ["checkout-v2 true None", "express-pay false None"]);
    for (value, warnings) in [("a", 1), ("a", 1), ("b", 2)] {
        flags.set("n", value);
        assert_eq!(client.get_or("n", &user(), 3_u8), 3);
        assert_eq!(log.text().matches("string value, which is not a `u8`").count(), warnings);
        assert_eq!(calls.take(), ["n false Some(\"u8\")"]);
    }
}

#[test]
fn inline_experiments_use_the_first_growthbook_flags_that_have_loaded() {
    let waiting = Source::repository(Arc::new(MemoryRepository::new()));
    let groups = Source::bytes(r#"{"features": {}, "savedGroups": {"g": ["user-123"]}}"#);
    let client =
        Client::builder().source(waiting).source(sample("feat")).source(groups).build().unwrap();
    let test = flag_sdk::Experiment::builder("t", [0, 1])
        .condition(json!({"id": {"$inGroup": "g"}}))
        .build()
        .unwrap();
    assert!(
        client.run(&test, &user()).in_experiment && client.pin(user()).run(&test).in_experiment
    );
}

#[cfg(feature = "redis")]
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_hundred_thousand_users_arrive_in_both_phases_or_are_counted() {
    use conformance::redis::RedisServer;

    const USERS: u32 = 100_000;
    const ROOM: u32 = 30_000;
    let (mut redis, receiver) = (RedisServer::start().unwrap(), Receiver::default());
    let flags = Arc::new(MemoryRepository::new());
    let quickly = flag_sdk::Backoff::new(Duration::from_millis(1), Duration::from_millis(5));
    let delivery = Delivery::new(receiver.clone()).capacity(ROOM as usize).backoff(quickly);
    let builder = Client::builder().source(Source::repository(flags.clone())).deliver(delivery);
    let client = builder.sticky_store(crate::redis::Redis::store(&redis)).build().unwrap();

    // The first outage fits in the queue, and the second does not.
    for (phase, outage) in [("1", ROOM / 2), ("2", ROOM + 5000)] {
        let document = experiment(json!({"phase": phase, "weights": [0.5, 0.5]}));
        flags.apply(Update::document(&document.to_string())).unwrap();
        for start in (0..USERS).step_by(100) {
            if start == outage {
                receiver.fault.send_replace(None);
                client.flush().await.ok();
            } else if start == 0 {
                receiver.fault.send_replace(Some(ErrorKind::Network));
            } else if start == USERS / 2 {
                let port = redis.port;
                drop(redis);
                redis = RedisServer::on(port).unwrap();
            }
            let users = (start..start + 100).map(|n| client.for_user(Context::new(n.to_string())));
            futures_util::future::join_all(users).await.iter().for_each(|user| user.record("f"));
        }
        client.flush().await.ok();

        let mut users = [(); 2].map(|()| std::collections::HashSet::new());
        for record in receiver.got.send_replace(Vec::new()) {
            let RecordKind::Exposure(it) = record else { panic!("{record:?}") };
            assert!(
                it.phase.as_deref() == Some(phase) && users[it.variation_id].insert(it.hash_value)
            );
        }
        let ([a, b], dropped) =
            (users.map(|it| it.len() as f64), client.status().dropped.exposures.total());
        assert_eq!(a + b + dropped as f64, f64::from(USERS));
        assert!(dropped <= outage.saturating_sub(ROOM).into() && (dropped > 0) == (outage > ROOM));
        assert!((a - b).powi(2) / (a + b) < 10.83, "chi-squared rejects {a} to {b} at 0.001");
    }
}
