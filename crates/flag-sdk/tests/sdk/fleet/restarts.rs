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

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cache_file_does_not_replace_flags_that_a_writer_was_seen_to_confirm() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let (ready_writer, _) = writer_at(2, format, &redis.url());
    ready_writer.flush().await.unwrap();
    let (mut before_restore, cached) = (Flags::default(), Arc::new(MemoryRepository::new()));
    (1..=9).for_each(|value| before_restore.change(&[("a", Some(value))]));
    let document = before_restore.document(format).to_string();
    cached.apply(Update::cached(&document, std::time::UNIX_EPOCH)).unwrap();
    let cut_off = writer(Source::repository(cached), &redis.url());
    cut_off.flush().await.unwrap();
    rounds(&redis).await;

    ready_writer.close().await.unwrap();
    move_back(&redis, 6);
    cut_off.flush().await.unwrap();
    assert_eq!(number(&reader(&redis.url()).await, "a"), Some(2));
}
