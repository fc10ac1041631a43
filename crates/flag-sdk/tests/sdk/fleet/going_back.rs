//! Writers follow the rule for versions that go back.

use conformance::server::Route;
use flag_sdk::Mode;

use super::*;

const WAIT: Duration = Duration::from_secs(40);

async fn stays(reader: &Client, value: u64, seconds: u64) {
    skip(seconds).await;
    reader.refresh().await.unwrap();
    assert_eq!(number(reader, "a"), Some(value));
}

/// A Redis with version 2 and its reader, and a server that has been restored to version 1.
async fn restored(format: Format) -> (RedisServer, Client, Server) {
    let (redis, server) = (RedisServer::start().unwrap(), Server::start(format).await.unwrap());
    let old = server.flags();
    server.set("a", 2);
    let (first, reader) = (writer(server.source(), &redis.url()), reader(&redis.url()).await);
    first.close().await.unwrap();
    server.restore(old);
    (redis, reader, server)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_lone_writer_passes_on_what_its_source_has_adopted() {
    let (redis, server) =
        (RedisServer::start().unwrap(), Server::start(Format::Feat).await.unwrap());
    let old = server.flags();
    server.set("a", 2);
    let writer = writer(server.source().adopt_older_after(WAIT), &redis.url());
    let reader = reader(&redis.url()).await;
    server.restore(old);
    writer.refresh().await.unwrap();
    stays(&reader, 2, 38).await;
    while number(&writer, "a") == Some(2) {
        skip(1).await;
    }
    writer.flush().await.unwrap();
    stays(&reader, 1, 0).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_new_writer_waits_the_whole_wait_and_says_why() {
    let (redis, reader, server) = restored(Format::GrowthBook).await;
    server.keep_alive();
    let writer = writer(server.source().mode(Mode::Poll).adopt_older_after(WAIT), &redis.url());
    sees(&writer, 1, State::Ready).await;
    stays(&reader, 2, WAIT.as_secs()).await;
    let fault = writer.status().fault.unwrap().to_string();
    for part in ["T00:00:02Z", "T00:00:01Z", "adopt_older_after"] {
        assert!(fault.contains(part), "{fault}");
    }
    writer.flush().await.unwrap();

    stays(&reader, 1, 30).await;
    assert!(last_error(&writer).contains("adopted") && writer.status().fault.is_none());
    let polls = server.requests(Route::Poll).len();
    assert!(polls >= 20 && server.connections().0 >= 20, "{polls} polls");

    // It goes on asking, well within the vendor's interval.
    server.set("a", 3);
    stays(&reader, 3, 4).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_whose_source_does_not_answer_adopts_nothing() {
    let (redis, reader, server) = restored(Format::Feat).await;
    let writer = writer(server.source().adopt_older_after(WAIT), &redis.url());
    sees(&writer, 1, State::Ready).await;
    server.always(Route::Poll, conformance::server::Reply::status(503));
    stays(&reader, 2, 2 * WAIT.as_secs()).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_adoption_is_not_passed_on_while_another_writer_confirms_nor_straight_after() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let (adopting, repository) = writer_at(5, format, &redis.url());
    let reader = reader(&redis.url()).await;
    let (confirming, _) = writer_at(5, format, &redis.url());
    confirming.flush().await.unwrap();
    set(&repository, 4, format);
    adopting.flush().await.unwrap();
    rounds(&redis).await;
    adopting.flush().await.unwrap();

    confirming.close().await.unwrap();
    stays(&reader, 5, 30).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_reader_does_not_follow_a_history_that_has_counted_past_its_own() {
    let (mut redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let link = conformance::relay::Relay::to(redis.port).await.unwrap();
    let (ahead, leading) = writer_at(1, format, &redis.url());
    let reader =
        ready(Client::builder().source(reading(&link.url()).adopt_older_after(WAIT))).await;
    redis.run("SAVE").unwrap();
    set(&leading, 9, format);
    sees(&reader, 9, State::Ready).await;
    ahead.close().await.unwrap();

    link.set(|link| link.broken = true);
    redis.restart().unwrap();
    let (behind, lagging) = writer_at(2, format, &redis.url());
    behind.flush().await.unwrap();
    set(&lagging, 3, format);
    behind.flush().await.unwrap();
    link.set(|link| link.broken = false);
    until(&reader, || number(&reader, "a") != Some(9) || last_error(&reader).contains("40s")).await;
    stays(&reader, 9, 30).await;
    stays(&reader, 3, 15).await;
}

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

/// A reader, and the last writer with its server. That writer's polls fail, and its stream has missed
/// the deletion of `b`, which another writer has stored.
async fn left_behind(redis: &RedisServer) -> (Client, Client, Server) {
    let format = Format::FeatureHub;
    let (current, deaf) =
        (Server::start(format).await.unwrap(), Server::start(format).await.unwrap());
    for server in [&current, &deaf] {
        server.set("b", 7);
        server.set("c", 7);
    }
    deaf.always(Route::Poll, conformance::server::Reply::status(503));
    let (first, reader) = (writer(current.source(), &redis.url()), reader(&redis.url()).await);
    let second = writer(deaf.source(), &redis.url());
    sees(&second, 1, State::Ready).await;
    second.flush().await.unwrap();

    current.remove("b");
    until(&reader, || number(&reader, "b").is_none()).await;
    second.flush().await.unwrap();
    first.close().await.unwrap();
    (reader, second, deaf)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_whose_stream_missed_a_deletion_and_whose_polls_fail_does_not_undo_it() {
    let redis = RedisServer::start().unwrap();
    let (reader, _writer, _server) = left_behind(&redis).await;
    skip(15).await;
    reader.refresh().await.unwrap();
    assert_eq!(number(&reader, "b"), None);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_flush_does_not_hammer_a_source_whose_polls_fail() {
    let redis = RedisServer::start().unwrap();
    let (_reader, writer, server) = left_behind(&redis).await;
    redis.run(&format!("HSET {KEY} validUntil 1")).unwrap();
    let before = server.requests(Route::Poll).len();
    assert!(writer.flush().await.is_err());
    let polls = server.requests(Route::Poll).len() - before;
    assert!((1..30).contains(&polls), "{polls} polls");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_later_document_on_the_stream_is_stored_although_polls_fail() {
    let redis = RedisServer::start().unwrap();
    let (reader, _writer, server) = left_behind(&redis).await;
    server.send(server.change(&[("b", None), ("c", None)]));
    until(&reader, || number(&reader, "c").is_none()).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_whose_polls_fail_backs_off_and_says_why_it_stores_nothing() {
    let redis = RedisServer::start().unwrap();
    let (_reader, writer, server) = left_behind(&redis).await;
    let before = server.requests(Route::Poll).len();
    skip(60).await;
    let polls = server.requests(Route::Poll).len() - before;
    assert!((2..10).contains(&polls), "{polls} polls");
    let fault = writer.status().fault.unwrap().to_string();
    assert!(fault.contains("may be newer") && fault.contains("503"), "{fault}");

    // A push does not wait for the next try.
    server.send(server.change(&[("b", None), ("c", None)]));
    until(&writer, || writer.status().fault.is_none()).await;
    assert!(!redis.field(KEY, "document").unwrap().contains("id-c"));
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
    adoption.standing = flag_repo::Standing::Adopted;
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
