//! Slow links, silent nodes, and names that move.

use conformance::relay::Relay;
use flag_sdk::TestFlags;
use futures_util::future::join_all;

use super::*;

/// Publishes a change of `size` bytes, which `readers` get over one link of `rate` bytes a second.
async fn large_change(readers: usize, size: usize, rate: f64) {
    let (redis, flags) = (RedisServer::start().unwrap(), TestFlags::new().with("a", 1));
    let (_writer, link) =
        (writer(Source::from(&flags), &redis.url()), Relay::to(redis.port).await.unwrap());
    let url = link.url();
    let all = join_all((0..readers).map(|_| reader(&url))).await;
    link.set(|link| link.rate = Some(rate));
    flags.set("large", "x".repeat(size));
    join_all(all.iter().map(|it| until(it, || it.snapshots()[0].flag("large").is_some()))).await;
    assert!(link.bytes() < readers * size * 11 / 10, "{} bytes were sent", link.bytes());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn thirty_readers_share_a_slow_link() {
    large_change(30, 1_000_000, 5e6).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn one_reader_gets_a_document_that_takes_five_seconds() {
    large_change(1, 5_000_000, 1e6).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_stores_a_document_that_takes_five_seconds() {
    let redis = RedisServer::start().unwrap();
    let link = Relay::to(redis.port).await.unwrap();
    link.set(|link| link.rate = Some(1e6));
    let flags = TestFlags::new().with("large", "x".repeat(5_000_000));
    writer(Source::from(&flags), &link.url()).close().await.unwrap();
    assert_eq!(redis.field(KEY, "serial").unwrap(), "1");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_frozen_link_is_given_up() {
    let redis = RedisServer::start().unwrap();
    let ((_writer, flags), link) =
        (writer_at(1, Format::Feat, &redis.url()), Relay::to(redis.port).await.unwrap());
    let reader = reader(&link.url()).await;
    link.set(|link| link.frozen = true);
    until(&reader, || last_error(&reader).contains("silent")).await;
    set(&flags, 2, Format::Feat);
    link.set(|link| link.frozen = false);
    sees(&reader, 2, State::Ready).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_silent_node_stops_no_connection_and_its_failover_is_followed() {
    let nodes = RedisServer::cluster().unwrap();
    let has_key =
        |node: &&RedisServer| !node.run(&format!("EXISTS {KEY}")).unwrap().contains("MOVED");
    let primary = nodes.iter().find(has_key).unwrap();
    let replica = primary.cluster_replica().unwrap();
    let hosts = Vec::from_iter(nodes.iter().map(|node| format!("127.0.0.1:{}", node.port)));
    let url = format!("redis+cluster://{}", hosts.join(","));
    let (_writer, flags) = writer_at(1, Format::Feat, &url);
    let running = reader(&url).await;
    replica.until("DBSIZE", ":1").unwrap();
    nodes.iter().for_each(|node| node.until("CLUSTER NODES", "slave").unwrap());

    primary.freeze().unwrap();
    replica.run("CLUSTER FAILOVER TAKEOVER").unwrap();
    set(&flags, 2, Format::Feat);
    sees(&running, 2, State::Ready).await;
    assert_eq!(number(&reader(&url).await, "a"), Some(2));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn readers_and_writers_follow_a_name_that_moves_while_the_old_redis_stays_up() {
    let [old, new] = [(); 2].map(|()| RedisServer::start().unwrap());
    let name = Relay::to(old.port).await.unwrap();
    let ((_writer, flags), reader) =
        (writer_at(1, Format::Feat, &name.url()), reader(&name.url()).await);
    name.set(|name| name.port = new.port);
    skip(62).await;
    set(&flags, 2, Format::Feat);
    skip(45).await;
    sees(&reader, 2, State::Ready).await;
    assert!(new.field(KEY, "document").unwrap().contains(r#""value":2"#));
}
