//! A writer that is ready by its stream alone, which can have lost a change.

use conformance::server::Route;

use super::*;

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
