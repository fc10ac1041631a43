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
