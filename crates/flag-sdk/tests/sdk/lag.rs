//! A kill switch stays, behind a real nginx that caches or balances.

use std::time::Duration;

use conformance::nginx::Nginx;
use conformance::server::{Push, Route, Server};
use flag_sdk::{Client, Format, Mode, Source, State};

use crate::{number, ready, sees, skip};

const SECOND: Duration = Duration::from_secs(1);

async fn client(source: Source) -> Client {
    ready(Client::builder().source(source)).await
}

async fn keeps(client: &Client, value: u64, seconds: u64) {
    for second in 0..seconds {
        skip(1).await;
        assert_eq!(number(client, "a"), Some(value), "after {second} s: {:?}", client.status());
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_cached_poll_after_a_reconnect_does_not_outvote_the_stream() {
    let origin = Server::start(Format::GrowthBook).await.unwrap();
    let nginx = Nginx::cache(&origin).unwrap();
    let client = client(origin.source().url(nginx.url())).await;
    origin.request(Route::Stream, 0).await.unwrap();
    origin.set("a", 2);
    sees(&client, 2, State::Ready).await;

    origin.push(&Push::Drop);
    sees(&client, 2, State::Stale).await;
    keeps(&client, 2, 60).await;
    nginx.purge().unwrap();
    keeps(&client, 2, 31).await;
    sees(&client, 2, State::Ready).await;
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_cached_safety_fetch_does_not_outvote_the_stream() {
    let origin = Server::start(Format::Feat).await.unwrap();
    let nginx = Nginx::cache(&origin).unwrap();
    let client = client(origin.source().url(nginx.url()).interval(SECOND)).await;
    origin.request(Route::Stream, 0).await.unwrap();
    client.refresh().await.unwrap();
    origin.set("a", 2);
    sees(&client, 2, State::Ready).await;

    keeps(&client, 2, 60).await;
    assert_eq!(client.status().state, State::Stale);
    nginx.purge().unwrap();
    keeps(&client, 2, 2).await;
    sees(&client, 2, State::Ready).await;
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn one_lagging_replica_of_four_does_not_get_every_fetch() {
    let mut replicas = Vec::new();
    for _ in 0..4 {
        replicas.push(Server::start(Format::Feat).await.unwrap());
    }
    let nginx = Nginx::balancer(&replicas).unwrap();
    let source = replicas[0].source().url(nginx.url()).mode(Mode::Poll).interval(SECOND);
    let client = client(source).await;
    let before = replicas[0].flags();
    replicas.iter().for_each(|replica| replica.set("a", 2));
    client.refresh().await.unwrap();

    let in_use = replicas.iter().find(|replica| !replica.requests(Route::Poll).is_empty());
    in_use.unwrap().restore(before);
    keeps(&client, 2, 45).await;
    sees(&client, 2, State::Ready).await;
}
