//! A writer that restarts passes on what has changed, and takes nothing back.

use conformance::server::{Reply, Route};
use flag_sdk::Mode;
use tokio::sync::Notify;

use super::*;

/// A Redis and its reader, which still have the feature `b` that the server has deleted.
async fn deleted_while_no_writer_runs() -> (RedisServer, Server, Client) {
    let redis = RedisServer::start().unwrap();
    let server = Server::start(Format::FeatureHub).await.unwrap();
    server.set("b", 7);
    let (first, reader) = (writer(server.source(), &redis.url()), reader(&redis.url()).await);
    first.close().await.unwrap();
    server.remove("b");
    move_back(&redis, 6);
    (redis, server, reader)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_first_answer_that_lags_behind_the_cache_file_is_no_adoption() {
    for format in [Format::GrowthBook, Format::FeatureHub, Format::Feat] {
        let (redis, server) = (RedisServer::start().unwrap(), Server::start(format).await.unwrap());
        let folder = tempfile::tempdir().unwrap();
        let start_writer = || {
            let source = server.source().mode(Mode::Poll);
            let source = source.publish_to(Redis::new(&redis.url()).unwrap(), "shop");
            Client::builder().source(source).cache_file(folder.path().join("cache"))
        };
        let lagging = server.flags();
        server.set("a", 2);
        ready(start_writer()).await.close().await.unwrap();
        let reader = reader(&redis.url()).await;
        move_back(&redis, 6);

        // The writer finds its cached flags in Redis before its source answers.
        let (latest, first_answer) = (server.flags(), Arc::new(Notify::new()));
        server.restore(lagging);
        server.script(Route::Poll, Reply::usual().held(&first_answer));
        let writer = start_writer().build().unwrap();
        writer.flush().await.unwrap();
        first_answer.notify_one();
        sees(&writer, 1, State::Ready).await;
        for second in 0..65 {
            skip(1).await;
            assert_eq!(number(&reader, "a"), Some(2), "{format} after {second} s");
        }

        server.restore(latest);
        skip(31).await;
        sees(&reader, 2, State::Ready).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_feature_that_was_deleted_meanwhile_goes_within_fifteen_seconds() {
    let (redis, server, reader) = deleted_while_no_writer_runs().await;

    let second = writer(server.source(), &redis.url());
    sees(&second, 1, State::Ready).await;
    skip(9).await;
    reader.refresh().await.unwrap();
    assert_eq!(number(&reader, "b"), None);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_new_iv_for_the_same_flags_is_not_stored() {
    let payload = |sealed: &str| format!(r#"{{"encryptedFeatures": "{sealed}"}}"#);
    let redis = RedisServer::start().unwrap();
    let server = Server::start(Format::GrowthBook).await.unwrap();
    let source = server.source().mode(Mode::Poll).decryption_key("AQEBAQEBAQEBAQEBAQEBAQ==");
    let writer = writer(source, &redis.url());
    for sealed in [
        "AgICAgICAgICAgICAgICAg==.QEJPqTFKsN519K1xUYy++7Gjr0rLVcBgeSJK4Po4Gk4=",
        "AwMDAwMDAwMDAwMDAwMDAw==.llljjUEfYlrgP6lMthOrH0OyZ5eXv5euPqKGiRbC52w=",
    ] {
        server.publish(&payload(sealed));
        writer.refresh().await.unwrap();
        writer.flush().await.unwrap();
        assert_eq!(number(&writer, "hidden"), Some(7));
        assert_eq!(redis.field(KEY, "serial").unwrap(), "1");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_later_keys_versions_count_against_those_of_a_writer_that_names_no_keys() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::FeatureHub);
    let server = Server::start(format).await.unwrap();
    let (earlier_release, _) = writer_at(2, format, &redis.url());
    let reader = reader(&redis.url()).await;
    earlier_release.close().await.unwrap();
    move_back(&redis, 6);
    redis.run(&format!("HDEL {KEY} source")).unwrap();

    // Each round asks the first key, which has no features, and then the second, which lags.
    for _ in 0..30 {
        server.script(
            Route::Poll,
            Reply::usual().body(Flags::default().document(format).to_string()),
        );
        server.script(Route::Poll, Reply::usual());
    }
    let writer = writer(server.source().additional_key(format!("env/{SECRET}*two")), &redis.url());
    sees(&writer, 1, State::Ready).await;
    writer.flush().await.unwrap();
    reader.refresh().await.unwrap();
    assert_eq!(number(&reader, "a"), Some(2));
    assert!(last_error(&writer).contains("version 2 of \"a\""), "{}", last_error(&writer));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stream_is_enough_for_a_writer_whose_polls_fail() {
    let (redis, server, reader) = deleted_while_no_writer_runs().await;

    server.always(Route::Poll, Reply::status(503));
    let streams = server.requests(Route::Stream).len();
    let second = writer(server.source(), &redis.url());
    until(&reader, || number(&reader, "b").is_none()).await;
    let new_streams = server.requests(Route::Stream).len() - streams;
    assert_eq!((second.status().state, new_streams), (State::Ready, 1));
}

/// Redis and its stale reader have `a` at 1 in version 3. The server has it so in version 1, and
/// the last value is its version 2.
async fn same_flags_in_an_older_version(format: Format) -> (RedisServer, Server, Client, Flags) {
    let (redis, server) = (RedisServer::start().unwrap(), Server::start(format).await.unwrap());
    let same_but_older = server.flags();
    server.set("a", 2);
    let between = server.flags();
    server.set("a", 1);
    let (first, reader) = (writer(server.source(), &redis.url()), reader(&redis.url()).await);
    first.close().await.unwrap();
    move_back(&redis, 6);
    sees(&reader, 1, State::Stale).await;
    server.restore(same_but_older);
    (redis, server, reader, between)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_same_flags_in_an_older_version_are_confirmed_and_not_stored() {
    for format in [Format::GrowthBook, Format::FeatureHub, Format::Feat] {
        let (redis, server, reader, between) = same_flags_in_an_older_version(format).await;
        let second = writer(server.source().mode(Mode::Poll), &redis.url());
        sees(&reader, 1, State::Ready).await;
        second.flush().await.unwrap();
        assert_eq!(second.status().last_error, None);

        server.restore(between);
        second.refresh().await.unwrap();
        second.flush().await.unwrap();
        assert_eq!(redis.field(KEY, "serial").unwrap(), "1", "{format}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_wait_runs_while_writers_confirm_the_same_flags() {
    let (redis, server, reader, between) = same_flags_in_an_older_version(Format::Feat).await;
    let source = || server.source().mode(Mode::Poll).adopt_older_after(Duration::from_secs(40));
    let first = writer(source(), &redis.url());
    sees(&reader, 1, State::Ready).await;
    let _second = writer(source(), &redis.url());
    skip(30).await;
    assert_eq!(redis.field(KEY, "serial").unwrap(), "1");
    skip(35).await;

    server.restore(between);
    first.refresh().await.unwrap();
    first.flush().await.unwrap();
    reader.refresh().await.unwrap();
    assert_eq!(number(&reader, "a"), Some(2));
}
