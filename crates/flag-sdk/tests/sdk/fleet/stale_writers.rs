//! A writer whose source is stale stores what is newer, and undoes no adoption.

use std::time::SystemTime;

use super::*;

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stale_writer_does_not_bring_back_flags_that_redis_has_long_left() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let (adopting, repository) = writer_at(90, format, &redis.url());
    adopting.flush().await.unwrap();
    let (cut_off, its_flags) = writer_at(90, format, &redis.url());
    cut_off.flush().await.unwrap();
    interrupt(&its_flags);
    redis.run(&format!("HSET {KEY} secondedAt 0")).unwrap();

    // Redis remembers only the last 32 digests.
    for value in 1..=40 {
        set(&repository, value, format);
        adopting.flush().await.unwrap();
        cut_off.flush().await.unwrap();
    }
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(40));
}

/// FeatureHub's features, each as its key and its version, which is also its value.
fn features(versions: &[(&str, u64)]) -> String {
    let values = versions.iter().map(|&(key, version)| (key.to_owned(), (version, version)));
    Flags { revision: 0, values: values.collect() }.document(Format::FeatureHub).to_string()
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_that_still_waits_does_not_undo_anothers_adoption_with_an_edit() {
    let redis = RedisServer::start().unwrap();
    let [adopting, waiting] = [(); 2].map(|()| Arc::new(MemoryRepository::new()));
    let mut writers = Vec::new();
    for repository in [&waiting, &adopting] {
        repository.apply(Update::document(&features(&[("a", 9), ("b", 1)]))).unwrap();
        let writer = writer(Source::repository(repository.clone()), &redis.url());
        writer.flush().await.unwrap();
        writers.push(writer);
    }
    interrupt(&waiting);
    redis.run(&format!("HSET {KEY} validUntil 1")).unwrap();
    adopting.apply(Update::replacement(&features(&[("a", 2), ("b", 1)]))).unwrap();
    writers[1].flush().await.unwrap();

    waiting.apply(Update::document(&features(&[("a", 2), ("b", 2)]))).unwrap();
    writers[0].flush().await.unwrap();
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(2));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_source_that_stays_stale_still_passes_on_its_adoption_and_later_changes() {
    let redis = RedisServer::start().unwrap();
    let server = Server::start(Format::FeatureHub).await.unwrap();
    let old = server.flags();
    server.set("a", 2);
    let source = server.source().additional_key("gone*key").interval(Duration::from_millis(20));
    let writer = writer(source.adopt_older_after(Duration::from_millis(200)), &redis.url());
    let reader = reader(&redis.url()).await;
    server.restore(old);
    sees(&writer, 1, State::Stale).await;
    server.set("kill", 7);
    until(&reader, || number(&reader, "kill") == Some(7)).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stale_writer_says_that_it_cannot_adopt() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    writer_at(2, format, &redis.url()).0.close().await.unwrap();
    move_back(&redis, 6);
    let repository = Arc::new(MemoryRepository::new());
    set(&repository, 1, format);
    interrupt(&repository);
    let stale = writer(Source::repository(repository), &redis.url());
    stale.flush().await.unwrap();
    let warning = last_error(&stale);
    assert!(warning.contains("holds version 2") && warning.contains("not ready"), "{warning}");
}

/// A writer that has adopted version 1, and one whose source has been cut off since version 9.
async fn adopted_beside_a_stale_writer(
    redis: &RedisServer,
) -> (Client, Client, Arc<MemoryRepository>) {
    let (adopting, repository) = writer_at(9, Format::Feat, &redis.url());
    adopting.flush().await.unwrap();
    let (cut_off, its_flags) = writer_at(9, Format::Feat, &redis.url());
    cut_off.flush().await.unwrap();
    interrupt(&its_flags);
    redis.run(&format!("HSET {KEY} secondedAt 0 validUntil 1")).unwrap();
    set(&repository, 1, Format::Feat);
    adopting.flush().await.unwrap();
    cut_off.flush().await.unwrap();
    assert_eq!(redis.field(KEY, "versions").unwrap(), r#"{"feat":1}"#);
    (adopting, cut_off, its_flags)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stale_writer_does_not_fill_an_empty_redis_with_flags_that_were_taken_back() {
    let redis = RedisServer::start().unwrap();
    let (adopting, cut_off, _) = adopted_beside_a_stale_writer(&redis).await;
    adopting.close().await.unwrap();
    redis.run("FLUSHALL").unwrap();
    cut_off.flush().await.unwrap();
    assert!(redis.run(&format!("EXISTS {KEY}")).unwrap().ends_with('0'));

    writer_at(2, Format::Feat, &redis.url()).0.close().await.unwrap();
    cut_off.flush().await.unwrap();
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(2));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stale_writer_stores_changes_again_once_its_own_source_has_gone_back() {
    let redis = RedisServer::start().unwrap();
    let (adopting, cut_off, its_flags) = adopted_beside_a_stale_writer(&redis).await;
    adopting.close().await.unwrap();
    let mut flags = Flags::default();
    [1, 2].into_iter().for_each(|value| flags.change(&[("a", Some(value))]));
    let document = flags.document(Format::Feat).to_string();
    let mut adoption = Update::replacement(&document);
    adoption.standing = flag_repo::Standing::Unproven;
    its_flags.apply(adoption).unwrap();
    cut_off.flush().await.unwrap();
    assert_eq!(cut_off.status().state, State::Stale);
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(2));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stale_writer_whose_flags_redis_never_had_does_not_undo_an_adoption() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let (adopting, repository) = writer_at(9, format, &redis.url());
    adopting.flush().await.unwrap();
    let (cut_off, its_flags) = writer_at(5, format, &redis.url());
    interrupt(&its_flags);
    cut_off.flush().await.unwrap();
    set(&repository, 1, format);
    adopting.close().await.unwrap();
    move_back(&redis, 6);
    cut_off.flush().await.unwrap();
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(1));
    assert!(last_error(&cut_off).contains("has adopted"), "{}", last_error(&cut_off));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cache_file_does_not_replace_flags_that_a_writer_was_seen_to_confirm() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let (ready_writer, _) = writer_at(2, format, &redis.url());
    ready_writer.flush().await.unwrap();
    let cut_off = cut_off_writer(9, Duration::from_secs(3600), &redis.url());
    cut_off.flush().await.unwrap();
    rounds(&redis).await;

    ready_writer.close().await.unwrap();
    move_back(&redis, 6);
    cut_off.flush().await.unwrap();
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(2));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn inherited_flags_do_not_replace_ones_that_were_stored_later() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let server = Server::start(format).await.unwrap();
    let old = server.flags();
    server.set("a", 2);
    let parent = ready(Client::builder().source(server.source())).await;
    parent.close().await.unwrap();
    // The vendor has gone back since, and another writer has stored that.
    server.restore(old);
    let other = writer(server.source(), &redis.url());
    sees(&other, 1, State::Ready).await;
    other.flush().await.unwrap();
    rounds(&redis).await;
    server.set_down(true);

    let source = server.source().publish_to(Redis::new(&redis.url()).unwrap(), "shop");
    let child = Client::builder().source(source).inherit_flags(&parent).build().unwrap();
    child.flush().await.unwrap();
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(1));
}

/// A writer whose vendor is down, with a cache file that has `a` at `value` and is `age` old.
fn cut_off_writer(value: u64, age: Duration, url: &str) -> Client {
    let (mut flags, cached) = (Flags::default(), Arc::new(MemoryRepository::new()));
    (1..=value).for_each(|value| flags.change(&[("a", Some(value))]));
    let document = flags.document(Format::Feat).to_string();
    cached.apply(Update::cached(&document, SystemTime::now() - age)).unwrap();
    writer(Source::repository(cached), url)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cache_file_replaces_abandoned_flags_only_if_it_is_from_after_them() {
    for (age, expected) in [(50, 9), (70, 2)] {
        let redis = RedisServer::start().unwrap();
        writer_at(2, Format::Feat, &redis.url()).0.close().await.unwrap();
        move_back(&redis, 60);
        cut_off_writer(9, Duration::from_secs(age), &redis.url()).close().await.unwrap();
        assert_eq!(number(&reader(&redis.url()).await, "a"), Some(expected));
    }
}

/// Gives a repository the features of the one key that answers, so that it stays stale.
fn hear_one_key(repository: &MemoryRepository, versions: &[(&str, u64)]) {
    let list = features(versions);
    let mut part = Update::document(&list);
    (part.kind, part.standing) = (flag_repo::UpdateKind::Part, flag_repo::Standing::Unproven);
    repository.apply(part).unwrap();
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_change_to_one_key_does_not_bring_back_what_a_silent_key_had() {
    let before = features(&[("a", 9), ("b", 1)]);
    for after in [&[("a", 4), ("b", 1)][..], &[("b", 1)]] {
        for has_cache in [false, true] {
            let redis = RedisServer::start().unwrap();
            let [current, partial] = [(); 2].map(|()| Arc::new(MemoryRepository::new()));
            let start = |it: &Arc<_>| writer(Source::repository(Arc::clone(it) as _), &redis.url());
            let (healthy, behind) = (start(&current), start(&partial));
            current.apply(Update::document(&before)).unwrap();
            healthy.flush().await.unwrap();
            if !has_cache {
                partial.apply(Update::document(&before)).unwrap();
                interrupt(&partial);
                behind.flush().await.unwrap();
            }
            current.apply(Update::replacement(&features(after))).unwrap();
            healthy.close().await.unwrap();
            if has_cache {
                let saved = SystemTime::now() - Duration::from_secs(60);
                partial.apply(Update::cached(&before, saved)).unwrap();
            }
            behind.flush().await.unwrap();

            move_back(&redis, 6);
            hear_one_key(&partial, &[("b", 2)]);
            behind.flush().await.unwrap();
            let reader = reader(&redis.url()).await;
            assert_ne!(number(&reader, "a"), Some(9), "{after:?} {has_cache}");
            assert_eq!(number(&reader, "b"), Some(2), "{after:?} {has_cache}");
        }
    }
}

/// A writer with two keys, of which the second is down. The first gets the server's flags.
fn with_second_key_down(server: &Server, url: &str) -> Source {
    let source = server.source().additional_key("gone*key").interval(Duration::from_millis(20));
    source.publish_to(Redis::new(url).unwrap(), "shop")
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_feature_that_its_source_has_deleted_does_not_hold_a_stale_writer_up() {
    let redis = RedisServer::start().unwrap();
    let server = Server::start(Format::FeatureHub).await.unwrap();
    let folder = tempfile::tempdir().unwrap();
    let start = || {
        let source = with_second_key_down(&server, &redis.url());
        Client::builder().source(source).cache_file(folder.path().join("cache")).build().unwrap()
    };
    server.set("deleted", 7);
    let (first, reader) = (start(), reader(&redis.url()).await);
    first.close().await.unwrap();

    server.change(&[("deleted", None), ("a", Some(2))]);
    let _second = start();
    sees(&reader, 2, State::Stale).await;
    assert_eq!(number(&reader, "deleted"), None);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_later_of_two_cache_files_fills_an_empty_redis_whichever_writer_starts_first() {
    for files in [[(2, 120), (3, 60)], [(3, 60), (2, 120)]] {
        let redis = RedisServer::start().unwrap();
        for (value, age) in files {
            cut_off_writer(value, Duration::from_secs(age), &redis.url()).close().await.unwrap();
        }
        assert_eq!(number(&reader(&redis.url()).await, "a"), Some(3));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_snapshot_that_a_lagging_writer_has_built_on_is_no_adoption() {
    let (mut redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let link = conformance::relay::Relay::to(redis.port).await.unwrap();
    let (stale, its_flags) = writer_at(1, format, &link.url());
    stale.flush().await.unwrap();
    redis.run("SAVE").unwrap();
    set(&its_flags, 9, format);
    stale.flush().await.unwrap();
    interrupt(&its_flags);

    link.set(|link| link.broken = true);
    redis.restart().unwrap();
    for value in [2, 3] {
        writer_at(value, format, &redis.url()).0.close().await.unwrap();
    }
    link.set(|link| link.broken = false);
    while stale.flush().await.is_err() {}
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(9));
}
