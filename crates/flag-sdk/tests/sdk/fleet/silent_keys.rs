//! With several FeatureHub keys, one can be down while the others' changes must still arrive.

use std::time::SystemTime;

use flag_repo::{Standing, UpdateKind};
use serde_json::json;

use super::*;

/// Features, each as the place of its key (0 for a release that names none), its name and its
/// version, which is also its value.
type Features<'a> = &'a [(u64, &'a str, u64)];

fn list(features: Features<'_>) -> String {
    let feature = |&(rank, key, version): &(u64, &str, u64)| {
        let mut feature =
            json!({"id": key, "key": key, "version": version, "type": "NUMBER", "value": version});
        if rank > 0 {
            feature["flagSdkKey"] = rank.into();
        }
        feature
    };
    json!(Vec::from_iter(features.iter().map(feature))).to_string()
}

/// Gives a repository the features of the keys that answer, so that it stays stale.
fn hear(repository: &MemoryRepository, features: Features<'_>) {
    let list = list(features);
    let mut part = Update::document(&list);
    (part.kind, part.standing) = (UpdateKind::Part, Standing::Unproven);
    repository.apply(part).unwrap();
}

/// A ready writer stores these features and ends.
async fn publish(redis: &RedisServer, features: Features<'_>) {
    publish_list(redis, &list(features)).await;
}

async fn publish_list(redis: &RedisServer, list: &str) {
    let repository = Arc::new(MemoryRepository::new());
    repository.apply(Update::document(list)).unwrap();
    writer(Source::repository(repository), &redis.url()).close().await.unwrap();
    move_back(redis, 6);
}

/// A writer whose source has not answered yet, with an old cache file unless that is empty.
async fn start(redis: &RedisServer, cache: Features<'_>) -> (Client, Arc<MemoryRepository>) {
    let repository = Arc::new(MemoryRepository::new());
    if !cache.is_empty() {
        repository.apply(Update::cached(&list(cache), SystemTime::UNIX_EPOCH)).unwrap();
    }
    let writer = writer(Source::repository(repository.clone()), &redis.url());
    writer.flush().await.unwrap();
    (writer, repository)
}

async fn stored<const N: usize>(redis: &RedisServer, keys: [&str; N]) -> [Option<u64>; N] {
    let reader = reader(&redis.url()).await;
    keys.map(|key| number(&reader, key))
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_change_is_stored_and_the_silent_keys_features_stay_as_redis_has_them() {
    let others: [Features<'_>; 5] =
        [&[], &[(2, "y", 4)], &[(2, "y", 5)], &[(2, "y", 9)], &[(2, "y", 5), (2, "gone", 1)]];
    for silent_keys_cache in others {
        let redis = RedisServer::start().unwrap();
        publish(&redis, &[(1, "a", 1), (2, "y", 5)]).await;
        let (writer, repository) = start(&redis, silent_keys_cache).await;
        for version in [2, 3] {
            hear(&repository, &[(1, "a", version)]);
            writer.flush().await.unwrap();
            let expected = [Some(version), Some(5), None];
            assert_eq!(stored(&redis, ["a", "y", "gone"]).await, expected, "{silent_keys_cache:?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_with_no_cache_adds_and_deletes_but_leaves_an_earlier_keys_feature() {
    let redis = RedisServer::start().unwrap();
    publish(&redis, &[(1, "a", 1), (2, "old", 1), (0, "unmarked", 1)]).await;
    let (writer, repository) = start(&redis, &[]).await;
    for features in [[(2, "a", 7), (2, "old", 1)], [(2, "a", 8), (2, "new", 1)]] {
        hear(&repository, &features);
        writer.flush().await.unwrap();
    }
    let found = stored(&redis, ["a", "old", "new", "unmarked"]).await;
    assert_eq!(found, [Some(1), None, Some(1), Some(1)]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_key_that_redis_has_nothing_of_has_had_nothing_deleted() {
    let redis = RedisServer::start().unwrap();
    let (first, without_cache) = start(&redis, &[]).await;
    hear(&without_cache, &[(1, "a", 1)]);
    first.close().await.unwrap();
    let (second, with_cache) = start(&redis, &[(1, "a", 1), (2, "y", 5)]).await;
    hear(&with_cache, &[(1, "a", 2)]);
    second.flush().await.unwrap();
    assert_eq!(stored(&redis, ["a", "y"]).await, [Some(2), Some(5)]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn readers_keep_a_silent_keys_features_when_redis_comes_back_empty() {
    let redis = RedisServer::start().unwrap();
    publish(&redis, &[(1, "a", 1), (2, "y", 5)]).await;
    let reader = reader(&redis.url()).await;
    redis.run("FLUSHALL").unwrap();
    let (_writer, repository) = start(&redis, &[]).await;
    for version in [2, 3] {
        hear(&repository, &[(1, "a", version)]);
        sees(&reader, version, State::Stale).await;
        assert_eq!(number(&reader, "y"), Some(5));
    }
    repository.apply(Update::document(&list(&[(1, "a", 3)]))).unwrap();
    sees(&reader, 3, State::Ready).await;
    assert_eq!(number(&reader, "y"), None);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_reader_compares_versions_also_if_only_one_writer_names_the_keys() {
    for (before, after) in [(2, 0), (0, 2)] {
        let redis = RedisServer::start().unwrap();
        publish(&redis, &[(before, "a", 2)]).await;
        let reader = reader(&redis.url()).await;
        redis.run("FLUSHALL").unwrap();
        publish(&redis, &[(after, "a", 1)]).await;
        reader.refresh().await.unwrap();
        assert_eq!(number(&reader, "a"), Some(2));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_fallbacks_features_are_not_published_nor_by_way_of_the_cache_file() {
    let redis = RedisServer::start().unwrap();
    let server = Server::start(Format::FeatureHub).await.unwrap();
    let folder = tempfile::tempdir().unwrap();
    for value in [2, 3] {
        server.set("a", value);
        let source =
            server.source().additional_key("gone*key").fallback(list(&[(0, "bundled", 7)]));
        let source = source.publish_to(Redis::new(&redis.url()).unwrap(), "shop");
        let builder = Client::builder().source(source).cache_file(folder.path().join("cache"));
        let writer = builder.build().unwrap();
        sees(&writer, value, State::Stale).await;
        assert_eq!(number(&writer, "bundled"), Some(7));
        writer.close().await.unwrap();
        assert_eq!(stored(&redis, ["a", "bundled"]).await, [Some(value), None]);
        redis.run("FLUSHALL").unwrap();
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_live_feature_is_published_although_the_fallback_has_the_same() {
    let (redis, repository) = (RedisServer::start().unwrap(), Arc::new(MemoryRepository::new()));
    repository.apply(Update::fallback(&list(&[(1, "a", 1), (2, "y", 5), (3, "z", 9)]))).unwrap();
    let writer = writer(Source::repository(repository.clone()), &redis.url());
    writer.flush().await.unwrap();
    for feature in [(2, "y", 5), (1, "a", 1), (3, "z", 2)] {
        hear(&repository, &[feature]);
    }
    writer.flush().await.unwrap();
    assert_eq!(stored(&redis, ["a", "y", "z"]).await, [Some(1), Some(5), Some(2)]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_later_key_does_not_replace_a_feature_that_names_no_key_or_no_version() {
    for missing in ["flagSdkKey", "version"] {
        let redis = RedisServer::start().unwrap();
        let list = list(&[(1, "a", 1), (1, "other", 1)]).replacen(missing, "unused", 1);
        publish_list(&redis, &list).await;
        let (writer, repository) = start(&redis, &[]).await;
        hear(&repository, &[(2, "a", 9)]);
        writer.flush().await.unwrap();
        assert_eq!(stored(&redis, ["a"]).await, [Some(1)], "{missing}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_key_that_a_ready_writer_has_found_empty_is_not_silent() {
    let (redis, folder) = (RedisServer::start().unwrap(), tempfile::tempdir().unwrap());
    let before = [(1, "a", 1), (2, "y", 5)];
    publish(&redis, &before).await;
    let cached =
        || Client::builder().source(reading(&redis.url())).cache_file(folder.path().join("cache"));
    ready(cached()).await.close().await.unwrap();
    let running = reader(&redis.url()).await;
    publish(&redis, &[(1, "a", 2)]).await;
    for reader in [running, ready(cached()).await] {
        sees(&reader, 2, State::Stale).await;
        assert_eq!(number(&reader, "y"), None);
    }

    let (writer, repository) = start(&redis, &before).await;
    hear(&repository, &[(1, "a", 3)]);
    writer.flush().await.unwrap();
    assert_eq!(stored(&redis, ["a", "y"]).await, [Some(3), None]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn additions_and_deletions_arrive_although_the_silent_keys_cache_is_behind() {
    let redis = RedisServer::start().unwrap();
    publish(&redis, &[(1, "old", 1), (2, "y", 5)]).await;
    let (writer, repository) = start(&redis, &[(1, "old", 1), (2, "y", 4)]).await;
    hear(&repository, &[(1, "new", 1)]);
    writer.flush().await.unwrap();
    assert_eq!(stored(&redis, ["old", "new", "y"]).await, [None, Some(1), Some(5)]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_first_list_of_a_key_replaces_what_redis_had_of_it_before() {
    let redis = RedisServer::start().unwrap();
    let before = list(&[(1, "a", 1), (1, "deleted", 1), (2, "y", 5)]);
    publish_list(&redis, &before.replacen(r#""value":1"#, r#""value":7"#, 1)).await;
    let (writer, repository) = start(&redis, &[]).await;
    assert_eq!(stored(&redis, ["a"]).await, [Some(7)]);
    hear(&repository, &[(1, "a", 1)]);
    writer.flush().await.unwrap();
    assert_eq!(stored(&redis, ["a", "deleted", "y"]).await, [Some(1), None, Some(5)]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_version_that_names_no_key_still_counts_beside_ones_that_do() {
    let redis = RedisServer::start().unwrap();
    publish(&redis, &[(0, "a", 5), (1, "other", 1), (2, "y", 1)]).await;
    let (writer, repository) = start(&redis, &[]).await;
    hear(&repository, &[(1, "a", 4), (1, "other", 2)]);
    writer.flush().await.unwrap();
    assert_eq!(stored(&redis, ["a", "other"]).await, [Some(5), Some(2)]);
}
