//! The sticky store when Redis is slow, demoted, hung or gone, and in its other layouts.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use conformance::redis::RedisServer;
use conformance::server::{Authority, PATIENCE};
use flag_sdk::sticky::RedisStore;
use flag_sdk::{Client, Context, MemoryRepository, Repository, Source, TestFlags, Update};
use futures_util::FutureExt;
use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::redis::{KEY, Redis};
use crate::sticky::{client, variation};
use crate::user;

/// A gateway to Redis, which passes nothing while it is shut.
struct Gateway {
    url: String,
    /// The port that new connections go to, and whether it is open.
    state: watch::Sender<(u16, bool)>,
    connections: Arc<AtomicUsize>,
}

impl Gateway {
    async fn to(port: u16, open: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("redis://{}", listener.local_addr().unwrap());
        let it = Self { url, state: watch::Sender::new((port, open)), connections: Arc::default() };
        let (state, connections) = (it.state.subscribe(), it.connections.clone());
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                connections.fetch_add(1, Ordering::SeqCst);
                let (mut state, port) = (state.clone(), state.borrow().0);
                tokio::spawn(async move {
                    let mut far = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
                    let mut copy =
                        std::pin::pin!(tokio::io::copy_bidirectional(&mut near, &mut far));
                    while state.wait_for(|it| it.1).await.is_ok() {
                        tokio::select! { biased; _ = state.wait_for(|it| !it.1) => {}, _ = &mut copy => break }
                    }
                });
            }
        });
        it
    }

    fn open(&self, open: bool) {
        self.state.send_modify(|state| state.1 = open);
    }
}

async fn recovers(client: &Client) {
    let wait = async {
        while client.for_user(user()).await.sticky_error().is_some() {
            tokio::task::yield_now().await;
        }
    };
    tokio::time::timeout(PATIENCE, wait).await.unwrap();
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn neither_a_slow_connect_nor_a_cancelled_load_costs_the_connection() {
    let redis = RedisServer::start().unwrap();
    let gateway = Gateway::to(redis.port, false).await;
    let client = client(1, RedisStore::new(&gateway.url).unwrap());
    assert!(client.for_user(user()).await.sticky_error().is_some());
    gateway.open(true);
    recovers(&client).await;
    assert!(client.for_user(user()).now_or_never().is_none());
    variation(&client, "a").await;
    client.close().await.unwrap();
    assert_eq!(redis.document(KEY)["assignments"], json!({"a__0": "new"}));
    assert_eq!(gateway.connections.load(Ordering::SeqCst), 1);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_demoted_primary_is_left_and_what_waits_is_saved() {
    let [old, new] = [(); 2].map(|()| RedisServer::start().unwrap());
    let gateway = Gateway::to(old.port, true).await;
    let client = client(1, RedisStore::new(&gateway.url).unwrap());
    recovers(&client).await;
    old.run(&format!("REPLICAOF 127.0.0.1 {}", new.port)).unwrap();
    gateway.state.send_replace((new.port, true));
    variation(&client, "a").await;
    client.close().await.unwrap();
    assert_eq!(new.document(KEY)["assignments"], json!({"a__0": "new"}));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_hung_redis_opens_the_breaker_and_a_probe_closes_it() {
    let redis = RedisServer::start().unwrap();
    let gateway = Gateway::to(redis.port, true).await;
    let client = client(1, RedisStore::new(&gateway.url).unwrap());
    recovers(&client).await;
    gateway.open(false);
    futures_util::future::join_all([(); 3].map(|()| client.for_user(user()))).await;
    assert!(client.for_user(user()).now_or_never().unwrap().sticky_error().is_some());
    gateway.open(true);
    recovers(&client).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn recent_users_do_not_flip_while_redis_is_down_and_redis_wins_when_it_answers() {
    let (redis, flags) = (RedisServer::start().unwrap(), Arc::new(MemoryRepository::new()));
    let favour = |winner: u8| {
        let rule = json!({"variations": [0, 1], "weights": [1 - winner, winner], "meta": [{"key": "0"}, {"key": "1"}]});
        flags.apply(Update::document(&json!({"a": {"rules": [rule]}}).to_string())).unwrap();
    };
    favour(1);
    let builder = Client::builder().source(Source::repository(flags.clone()));
    let (client, port) = (builder.sticky_store(redis.store()).build().unwrap(), redis.port);
    let both = async || {
        [variation(&client, "a").await, client.for_user(Context::new("newcomer")).await.get("a")]
    };
    variation(&client, "a").await;
    client.flush().await.unwrap();
    drop(redis);
    assert_eq!(both().await, [Some(1); 2]);
    favour(0);
    assert_eq!(both().await, [Some(1); 2]);

    let redis = RedisServer::on(port).unwrap();
    let theirs =
        json!({"attributeName": "id", "attributeValue": "user-123", "assignments": {"a__0": "0"}});
    redis.run(&format!("SET {KEY} '{theirs}'")).unwrap();
    assert_eq!(both().await, [Some(0), Some(1)]);
    client.close().await.unwrap();
    assert_eq!(redis.document("id||newcomer")["assignments"]["a__0"], "1");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn keys_of_another_type_are_set_aside_and_counted() {
    let redis = RedisServer::start().unwrap();
    let (client, mut pinned) = (client(1, redis.store()), Vec::new());
    for n in 0..300 {
        redis.run(&format!("LPUSH id||{n} x")).unwrap();
        pinned.push(client.for_user(Context::new(n.to_string())).await);
    }
    assert!(pinned.iter().all(|flags| flags.is_on("a")));
    variation(&client, "a").await;
    client.close().await.unwrap();
    assert_eq!(client.status().dropped.assignments.refused, 300);
    assert_eq!(redis.document(KEY)["assignments"], json!({"a__0": "new"}));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn with_no_experiment_redis_is_read_unless_that_is_turned_off() {
    let redis = RedisServer::start().unwrap();
    let builder = || Client::builder().source(&TestFlags::new()).sticky_store(redis.store());
    for (builder, read) in [(builder().sticky_only_when_needed(), false), (builder(), true)] {
        builder.sticky_timeout(PATIENCE).build().unwrap().for_user(user()).await;
        assert_eq!(redis.run("INFO commandstats").unwrap().contains("cmdstat_get:"), read);
    }
}

/// What one host assigns, the next one finds.
async fn is_shared(store: impl Fn() -> RedisStore) {
    for winner in [1, 0] {
        let client = client(winner, store());
        recovers(&client).await;
        for n in 0..20 {
            let user = Context::new(n.to_string()).with("device", n + 100);
            assert_eq!(client.for_user(user).await.get("a"), Some(1));
        }
        client.close().await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn tls_and_an_expiry_work() {
    let authority = Authority::generate().unwrap();
    let (redis, port) = RedisServer::secure(&authority).unwrap();
    let untrusting = flag_sdk::Redis::new(&format!("rediss://localhost:{port}")).unwrap();
    let store = || RedisStore::from(untrusting.clone().root_certificates(&*authority.pem));
    is_shared(|| store().expiry(Duration::from_secs(900))).await;
    assert!(
        redis.run("TTL id||7").unwrap().starts_with([':'])
            && redis.run("TTL id||7").unwrap().len() == 4
    );
    assert!(
        client(1, RedisStore::from(untrusting)).for_user(user()).await.sticky_error().is_some()
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cluster_works() {
    let nodes = RedisServer::cluster().unwrap();
    let url = format!("redis+cluster://127.0.0.1:{},127.0.0.1:{}", nodes[0].port, nodes[1].port);
    is_shared(|| RedisStore::new(&url).unwrap()).await;
    assert!(nodes.iter().all(|node| node.run("DBSIZE").unwrap() != ":0"));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn sentinel_is_followed_through_a_failover() {
    let primary = RedisServer::start().unwrap();
    let (replica, sentinel) = (primary.replica().unwrap(), primary.sentinel().unwrap());
    let store =
        || RedisStore::new(&format!("redis+sentinel://127.0.0.1:{}/main", sentinel.port)).unwrap();
    is_shared(store).await;
    let client = client(1, store());
    recovers(&client).await;
    sentinel.until("SENTINEL FAILOVER main", "OK").unwrap();
    sentinel.until("SENTINEL MASTER main", &format!("port\n$5\n{}", replica.port)).unwrap();
    drop(primary);
    recovers(&client).await;
    variation(&client, "a").await;
    client.close().await.unwrap();
    assert_eq!(replica.document(KEY)["assignments"], json!({"a__0": "new"}));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn assignments_made_in_an_outage_are_saved_and_the_first_stored_one_stays() {
    let redis = RedisServer::start().unwrap();
    let gateway = Gateway::to(redis.port, false).await;
    let cut_off = client(1, RedisStore::new(&gateway.url).unwrap());
    for n in 0..100 {
        assert_eq!(cut_off.for_user(Context::new(n.to_string())).await.get("a"), Some(1));
    }
    let other = client(0, redis.store());
    recovers(&other).await;
    assert_eq!(other.for_user(Context::new("7")).await.get("a"), Some(0));
    other.flush().await.unwrap();
    gateway.open(true);
    recovers(&cut_off).await;
    cut_off.close().await.unwrap();
    for n in 0..100 {
        let expected = if n == 7 { "old" } else { "new" };
        assert_eq!(redis.document(&format!("id||{n}"))["assignments"]["a__0"], expected);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn only_an_assignment_to_a_variation_that_is_gone_is_replaced() {
    let redis = RedisServer::start().unwrap();
    let stored = json!({"attributeName": "id", "attributeValue": "user-123", "assignments": {"a__0": "gone"}});
    redis.run(&format!("SET {KEY} '{stored}'")).unwrap();
    let (slow, quick) = (client(1, redis.store()), client(0, redis.store()));
    recovers(&slow).await;
    let loaded_early = slow.for_user(user()).await;
    variation(&quick, "b").await;
    quick.close().await.unwrap();
    _ = (loaded_early.is_on("a"), loaded_early.is_on("b"));
    slow.close().await.unwrap();
    assert_eq!(redis.document(KEY)["assignments"], json!({"a__0": "new", "b__0": "old"}));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_wrong_password_does_not_cost_a_connection_for_each_request() {
    let redis = RedisServer::start().unwrap();
    redis.run("CONFIG SET requirepass right").unwrap();
    let gateway = Gateway::to(redis.port, true).await;
    let client = client(1, RedisStore::new(&gateway.url.replace("//", "//:wrong@")).unwrap());
    for n in 0..200 {
        let flags = client.for_user(Context::new(n.to_string())).await;
        assert!(flags.is_on("a") && flags.sticky_error().is_some());
    }
    assert!(gateway.connections.load(Ordering::SeqCst) < 20);
    assert!(client.close().await.is_err());
    assert_eq!(client.status().dropped.assignments.total(), 200);
}
