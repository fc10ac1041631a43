use conformance::redis::RedisServer;
use flag_sdk::sticky::{Assignments, RedisStore, StickyKey, StickyStore};
use redis::Commands;
use serde_json::{Value, json};

use crate::last_error;
use crate::sticky::{client, variation};

pub(crate) const KEY: &str = "id||user-123";

pub(crate) trait Redis {
    fn store(&self) -> RedisStore;
    fn direct(&self) -> redis::Client;
    fn document(&self, key: &str) -> Value;
}

impl Redis for RedisServer {
    fn store(&self) -> RedisStore {
        RedisStore::new(&self.url()).unwrap()
    }

    fn direct(&self) -> redis::Client {
        redis::Client::open(self.url()).unwrap()
    }

    fn document(&self, key: &str) -> Value {
        serde_json::from_str(&self.direct().get::<_, String>(key).unwrap()).unwrap()
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_javascript_sdks_documents_are_read_and_extended() {
    let redis = RedisServer::start().unwrap();
    let theirs = r#"{"attributeName":"id","attributeValue":"user-123","assignments":{"a__0":"new","x/é__2":"0"}}"#;
    redis.direct().set_ex::<_, _, ()>(KEY, theirs, 1000).unwrap();
    let client = client(0, redis.store());
    assert_eq!([variation(&client, "a").await, variation(&client, "b").await], [Some(1), Some(0)]);
    client.close().await.unwrap();
    let assignments = json!({"a__0": "new", "b__0": "old", "x/é__2": "0"});
    assert_eq!(
        redis.document(KEY),
        json!({"attributeName": "id", "attributeValue": "user-123", "assignments": assignments})
    );
    assert!(redis.direct().ttl::<_, i64>(KEY).unwrap() > 0);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn hosts_that_save_at_once_lose_nothing() {
    let redis = RedisServer::start().unwrap();
    let hosts = (0..4).map(|host| {
        let store = redis.store().key_prefix("shop:");
        tokio::spawn(async move {
            for experiment in 0..50 {
                let mut new = Assignments::new(StickyKey::new("id", "user-123"));
                new.assignments.insert(format!("{host}-{experiment}__0"), "1".into());
                store.merge(&new).await.unwrap();
            }
        })
    });
    futures_util::future::try_join_all(hosts).await.unwrap();
    assert_eq!(
        redis.document(&format!("shop:{KEY}"))["assignments"].as_object().unwrap().len(),
        200
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn evaluation_goes_on_while_redis_is_down_and_saving_resumes() {
    let redis = RedisServer::start().unwrap();
    let (client, port) = (client(1, redis.store()), redis.port);
    client.for_user(crate::user()).await;
    drop(redis);
    assert_eq!(variation(&client, "a").await, Some(1));
    assert!(last_error(&client).starts_with("cannot load sticky assignments: Redis"));

    let redis = RedisServer::on(port).unwrap();
    variation(&client, "b").await;
    client.close().await.unwrap();
    assert_eq!(redis.document(KEY)["assignments"], json!({"a__0": "new", "b__0": "new"}));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_damaged_document_is_reported_and_left_alone() {
    let redis = RedisServer::start().unwrap();
    redis.direct().set::<_, _, ()>(KEY, "[7]").unwrap();
    let client = client(1, redis.store());
    assert_eq!(variation(&client, "a").await, Some(1));
    client.close().await.unwrap();
    assert!(last_error(&client).contains("damaged") && redis.document(KEY) == json!([7]));
}

#[test]
fn the_password_stays_out_of_errors_and_debug_output() {
    let store = RedisStore::new("redis://:hunter2@127.0.0.1:1").unwrap();
    let error = RedisStore::new("reds://:hunter2@127.0.0.1:1").unwrap_err();
    assert!(!format!("{store:?} {error:?}").contains("hunter2"));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn remote_groups_are_resolved_from_the_loaders_sets() {
    let redis = RedisServer::start().unwrap();
    redis.run("SADD gb:member:org:7 vip").unwrap();
    let flag = |id| json!({"rules": [{"condition": {"$savedGroup": {"id": id}}, "force": true}]});
    let groups = json!({"vip": {"type": "remote", "attributeKey": "org"},
        "kin": {"type": "remote", "attributeKey": "parent", "valuesFrom": "vip"}});
    let payload =
        json!({"features": {"vip": flag("vip"), "kin": flag("kin")}, "savedGroups": groups});
    let strict = flag_sdk::ParseOptions::new().strict_types(true);
    let builder = flag_sdk::Client::builder()
        .source(flag_sdk::Source::bytes(payload.to_string()).parse_options(strict));
    let client =
        builder.group_resolver(flag_sdk::Redis::new(&redis.url()).unwrap()).build().unwrap();
    let ask = async |name, value: Value| {
        let flags = client.for_user(crate::user().with(name, value)).await;
        [flags.is_on("vip"), flags.is_on("kin"), flags.load_error().is_some()]
    };
    assert_eq!(ask("org", json!([3, 7])).await, [true, false, false]);
    assert_eq!(ask("parent", json!("7")).await, [false, true, false]);
    drop(redis);
    assert_eq!(ask("org", json!(7)).await, [false, false, true]);
}
