//! The status must be true.

use conformance::relay::Relay;

use super::*;

fn fault(client: &Client) -> String {
    client.status().fault.map(|fault| fault.to_string()).unwrap_or_default()
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_writer_that_cannot_publish_has_a_fault_until_it_can() {
    let redis = RedisServer::start().unwrap();
    let link = Relay::to(redis.port).await.unwrap();
    link.set(|link| link.broken = true);
    let (writer, flags) = writer_at(1, Format::Feat, &link.url());
    until(&writer, || fault(&writer).contains("cannot publish")).await;
    set(&flags, 2, Format::Feat);
    assert!(writer.status().state == State::Ready && fault(&writer).contains("cannot publish"));
    link.set(|link| link.broken = false);
    until(&writer, || fault(&writer).is_empty()).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn flags_are_as_old_as_their_last_confirmation() {
    let redis = RedisServer::start().unwrap();
    let (writer, _) = writer_at(1, Format::Feat, &redis.url());
    redis_has_flags(&redis, &writer).await;
    move_back(&redis, 3600);
    let age = reader(&redis.url()).await.status().age().unwrap().as_secs();
    assert!((3600..3660).contains(&age), "{age}");
}

async fn redis_has_flags(redis: &RedisServer, writer: &Client) {
    reader(&redis.url()).await;
    writer.close().await.unwrap();
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_lease_from_the_future_lasts_five_seconds() {
    let redis = RedisServer::start().unwrap();
    redis_has_flags(&redis, &writer_at(1, Format::Feat, &redis.url()).0).await;
    move_back(&redis, -3600);
    let reader = reader(&redis.url()).await;
    skip(6).await;
    assert_eq!(reader.status().state, State::Stale);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn two_sources_under_one_name_clash_until_one_has_gone() {
    for other_format in [Format::FeatureHub, Format::Sentry] {
        let redis = RedisServer::start().unwrap();
        let (ours, theirs) = (
            Server::start(Format::FeatureHub).await.unwrap(),
            Server::start(other_format).await.unwrap(),
        );
        let (production, reader) =
            (writer(ours.source(), &redis.url()), reader(&redis.url()).await);
        theirs.set("a", 9);
        let source = match other_format {
            Format::FeatureHub => Source::featurehub(theirs.url(), format!("env/{SECRET}*staging"))
                .http(conformance::server::quick()),
            _ => theirs.source(),
        };
        let staging = writer(source, &redis.url());
        until(&staging, || fault(&staging).contains("\"shop\" holds the flags of another source"))
            .await;
        assert!(staging.flush().await.is_err() && number(&reader, "a") == Some(1));

        production.close().await.unwrap();
        move_back(&redis, 20);
        assert!(staging.flush().await.is_err());
        move_back(&redis, 10);
        sees(&reader, 9, State::Ready).await;
        until(&staging, || {
            fault(&staging).is_empty() && last_error(&staging).contains("taking the name")
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn one_key_through_two_hosts_is_one_source() {
    let redis = RedisServer::start().unwrap();
    let [one, two] =
        [Server::start(Format::Feat).await.unwrap(), Server::start(Format::Feat).await.unwrap()];
    let (_writers, reader) =
        ([&one, &two].map(|it| writer(it.source(), &redis.url())), reader(&redis.url()).await);
    for (server, value) in [(&one, 2), (&two, 2), (&two, 3)] {
        server.set("a", value);
        sees(&reader, value, State::Ready).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cache_file_is_for_one_redis() {
    let (redis, folder) = (RedisServer::start().unwrap(), tempfile::tempdir().unwrap());
    let open =
        |url: &str| Client::builder().source(reading(url)).cache_file(folder.path().join("cache"));
    let _writer = writer_at(1, Format::Feat, &redis.url());
    ready(open(&redis.url())).await.close().await.unwrap();
    let cached = |url: &str| number(&open(url).build().unwrap(), "a");
    let urls = [
        redis.url().replace("//", "//:rotated@"),
        redis.url() + "/1",
        "redis://127.0.0.1:1".to_owned(),
    ];
    assert_eq!(urls.map(|url| cached(&url)), [Some(1), None, None]);
}
