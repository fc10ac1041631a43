//! Flags through a real Redis.

mod failing_polls;
mod formats;
mod going_back;
mod kit;
mod links;
mod operators;
mod restarts;
mod silent_keys;
mod simulation;
mod snapshots;
mod stale_writers;
mod status;

use std::sync::Arc;
use std::time::Duration;

use conformance::redis::RedisServer;
use conformance::server::{Flags, SECRET, Server};
use flag_sdk::{
    Client, Format, MemoryRepository, Redis, Report, Repository, Source, State, Update,
};

use crate::{last_error, number, ready, sees, skip, until};

const KEY: &str = "flag-sdk:shop";

fn reading(url: &str) -> Source {
    Source::redis(Redis::new(url).unwrap(), "shop")
}

async fn reader(url: &str) -> Client {
    ready(Client::builder().source(reading(url))).await
}

fn writer(source: Source, url: &str) -> Client {
    Client::builder().source(source.publish_to(Redis::new(url).unwrap(), "shop")).build().unwrap()
}

/// A writer whose flag `a` has been set to each number up to `value`.
fn writer_at(value: u64, format: Format, url: &str) -> (Client, Arc<MemoryRepository>) {
    let repository = Arc::new(MemoryRepository::new());
    set(&repository, value, format);
    (writer(Source::repository(repository.clone()), url), repository)
}

fn set(repository: &MemoryRepository, value: u64, format: Format) {
    let mut flags = Flags::default();
    (1..=value).for_each(|value| flags.change(&[("a", Some(value))]));
    repository.apply(Update::replacement(&flags.document(format).to_string())).unwrap();
}

/// Moves the stored times back, since confirmations go by Redis's clock.
fn move_back(redis: &RedisServer, seconds: i64) {
    for field in ["validUntil", "changedAt"] {
        redis.run(&format!("HINCRBY {KEY} {field} {}", -1000 * seconds)).unwrap();
    }
}

/// Makes a repository stale, as an outage of its vendor does.
fn interrupt(repository: &MemoryRepository) {
    let outage = flag_sdk::Error::new(flag_sdk::ErrorKind::Network, "the vendor is down");
    repository.report(Report::Interrupted(outage));
}

/// Waits until the writers have all had a few rounds.
async fn rounds(redis: &RedisServer) {
    for _ in 0..2 {
        let lease = || redis.run(&format!("HGET {KEY} validUntil")).unwrap();
        let before = lease();
        while lease() == before {
            tokio::task::yield_now().await;
        }
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn changes_are_pushed_and_a_cold_start_needs_neither_vendor_nor_writer() {
    for &format in Format::ALL {
        let (redis, server) = (RedisServer::start().unwrap(), Server::start(format).await.unwrap());
        let writer = writer(server.source().interval(Duration::from_millis(20)), &redis.url());
        let first = reader(&redis.url()).await;
        redis.until(&format!("HGET {KEY} format"), "1").unwrap();
        server.set("a", 2);
        sees(&first, 2, State::Ready).await;
        assert!(!redis.run(&format!("HGETALL {KEY}")).unwrap().contains(SECRET));

        drop(server);
        writer.close().await.unwrap();
        redis.run(&format!("HSET {KEY} validUntil 1")).unwrap();
        let cold = Client::builder().source(reading(&redis.url())).build().unwrap();
        cold.wait_ready(Duration::MAX).await.unwrap();
        sees(&cold, 2, State::Stale).await;
        assert!(last_error(&cold).contains("no writer"), "{:?}", cold.status());
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_that_lags_does_not_roll_the_others_back() {
    let check = async |format| {
        let redis = RedisServer::start().unwrap();
        let ((_ahead, leading), reader) =
            (writer_at(1, format, &redis.url()), reader(&redis.url()).await);
        for value in [2, 3] {
            set(&leading, value, format);
            sees(&reader, value, State::Ready).await;
        }
        let (_behind, lagging) = writer_at(1, format, &redis.url());
        rounds(&redis).await;
        set(&lagging, 2, format);
        rounds(&redis).await;
        assert!(redis.run(&format!("HGET {KEY} serial")).unwrap().ends_with('3'), "{format}");
        set(&lagging, 4, format);
        sees(&reader, 4, State::Ready).await;
    };
    futures_util::future::join_all(Format::ALL.iter().copied().map(check)).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_reader_with_inherited_flags_becomes_ready_and_gets_changes() {
    let check = async |format| {
        let redis = RedisServer::start().unwrap();
        let (_writer, repository) = writer_at(1, format, &redis.url());
        let parent = reader(&redis.url()).await;
        let child = Client::builder().source(reading(&redis.url())).inherit_flags(&parent);
        let child = child.build().unwrap();
        assert_eq!(number(&child, "a"), Some(1));
        sees(&child, 1, State::Ready).await;
        set(&repository, 2, format);
        sees(&child, 2, State::Ready).await;
    };
    futures_util::future::join_all(Format::ALL.iter().copied().map(check)).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_reader_catches_up_on_a_lost_message() {
    let redis = RedisServer::start().unwrap();
    redis.run("ACL SETUSER deaf on >pw ~* resetchannels +@all").unwrap();
    let (_writer, repository) = writer_at(1, Format::GrowthBook, &redis.url());
    let reader = reader(&redis.url().replace("//", "//deaf:pw@")).await;
    set(&repository, 2, Format::GrowthBook);
    sees(&reader, 2, State::Ready).await;
    assert!(redis.run(&format!("PUBSUB NUMSUB {KEY}")).unwrap().ends_with(":0"));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_empty_redis_is_filled_again_while_readers_keep_their_flags() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::FeatureHub);
    let (url, port) = (redis.url(), redis.port);
    let ((ahead, _), reader) = (writer_at(3, format, &url), reader(&url).await);
    let (_behind, lagging) = writer_at(2, format, &url);
    ahead.close().await.unwrap();
    drop(redis);
    sees(&reader, 3, State::Stale).await;
    let _redis = RedisServer::on(port).unwrap();
    until(&reader, || last_error(&reader).contains("as version 2")).await;
    assert_eq!(number(&reader, "a"), Some(3));
    set(&lagging, 3, format);
    sees(&reader, 3, State::Ready).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_encrypted_payload_stays_encrypted_in_a_cluster_and_behind_sentinel() {
    let payload = r#"{"encryptedFeatures": "AgICAgICAgICAgICAgICAg==.QEJPqTFKsN519K1xUYy++7Gjr0rLVcBgeSJK4Po4Gk4="}"#;
    let (key, nodes, primary) = (
        "AQEBAQEBAQEBAQEBAQEBAQ==",
        RedisServer::cluster().unwrap(),
        RedisServer::start().unwrap(),
    );
    let sentinel = primary.sentinel().unwrap();
    for url in [
        nodes[0].url().replace(":/", "+cluster:/"),
        sentinel.url().replace(":/", "+sentinel:/") + "/main",
    ] {
        let _writer = writer(Source::bytes(payload).decryption_key(key), &url);
        let reader = ready(Client::builder().source(reading(&url).decryption_key(key))).await;
        assert_eq!(number(&reader, "hidden"), Some(7));
    }
    assert!(!primary.run(&format!("HGETALL {KEY}")).unwrap().contains("hidden"));
}

/// These fields are what format 1 writes. They must open for as long as the project lives.
#[tokio::test]
#[ignore = "needs redis-server"]
async fn format_1_opens_and_a_later_one_is_left_alone() {
    let redis = RedisServer::start().unwrap();
    let fields = r#"format 1 digest d1 lineage w-1 serial 1 writer w changedAt 1 secondedAt 0 validUntil 99999999999999 versions '{"growthbook":5}' earlier '' document '{"features":{"a":{"defaultValue":7}}}'"#;
    redis.run(&format!("HSET {KEY} {fields}")).unwrap();
    sees(&reader(&redis.url()).await, 7, State::Ready).await;
    redis.run(&format!("HSET {KEY} format 2")).unwrap();
    let (writer, _) = writer_at(1, Format::GrowthBook, &redis.url());
    until(&writer, || last_error(&writer).contains("format \"2\"")).await;
}
