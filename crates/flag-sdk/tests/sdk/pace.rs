//! The ingestor's pace, and `flush` and `close`, which do not keep to it.

use std::time::Duration;

use conformance::log::Log;
use conformance::server::{PATIENCE, Reply, Route, Server, quick};
use flag_sdk::delivery::{Delivery, Ingestor};
use flag_sdk::{Client, Format, Value};
use serde_json::json;
use tokio::time::Instant;

use crate::{user, with_flags};

const HOUR: Duration = Duration::from_secs(3600);

/// The ingestor gives `first_replies`, and then takes everything.
async fn start(flush_timeout: Duration, first_replies: Vec<Reply>) -> (Server, Client) {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    server.always(Route::Poll, Reply::status(200));
    first_replies.into_iter().for_each(|reply| server.script(Route::Poll, reply));
    let ingestor =
        Ingestor::at(server.url(), "sdk-1", quick().read_timeout(HOUR)).unwrap().pace(HOUR);
    let delivery = Delivery::new(ingestor).flush_timeout(flush_timeout);
    (server, with_flags(json!([])).deliver(delivery).build().unwrap())
}

fn buy(client: &Client, purchases: usize) {
    (0..purchases).for_each(|_| client.pin(user()).log_event("Purchase", Value::Null));
}

fn arrivals(server: &Server) -> Vec<Instant> {
    server.requests(Route::Poll).iter().map(|request| request.at).collect()
}

async fn until(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE);
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn the_pace_holds_with_one_warning_until_a_flush_or_the_close() {
    let (log, _guard) = Log::start();
    let warnings = || log.warnings().iter().filter(|it| it.contains("pace")).count();
    let (server, client) = start(PATIENCE, Vec::new()).await;
    buy(&client, 2000);
    until(|| warnings() == 1).await;
    assert_eq!(arrivals(&server).len(), 1);
    client.flush().await.unwrap();
    assert_eq!(arrivals(&server).len(), 20);

    buy(&client, 2000);
    crate::skip(3).await;
    assert_eq!(arrivals(&server).len(), 20);
    client.close().await.unwrap();
    assert_eq!((arrivals(&server).len(), client.status().dropped.events.total()), (40, 0));
    assert_eq!(warnings(), 1);
}

#[tokio::test]
async fn a_429_slows_the_close_down_and_loses_nothing() {
    let too_many = || Reply::status(429);
    let replies = vec![
        too_many(),
        too_many(),
        too_many(),
        Reply::status(200),
        too_many().header("Retry-After", "1"),
    ];
    let (server, client) = start(PATIENCE, replies).await;
    buy(&client, 1000);
    client.close().await.unwrap();
    let arrivals = arrivals(&server);
    assert_eq!((arrivals.len(), client.status().dropped.events.total()), (14, 0));
    assert_eq!(client.status().last_error, None);
    for (pair, least) in arrivals.windows(2).zip([125, 125, 250, 250, 1000]) {
        assert!(pair[1] - pair[0] >= Duration::from_millis(least), "{arrivals:?}");
    }
}

#[tokio::test]
async fn the_pace_holds_again_after_a_flush_that_ran_out_of_time() {
    let answer = std::sync::Arc::default();
    let (server, client) = start(Duration::ZERO, vec![Reply::status(200).held(&answer)]).await;
    buy(&client, 500);
    assert!(client.flush().await.is_err());
    answer.notify_one();
    crate::skip(3).await;
    assert_eq!(arrivals(&server).len(), 1);
}

#[tokio::test]
async fn a_flush_that_runs_out_of_time_does_not_slow_a_later_one() {
    let answer = std::sync::Arc::default();
    let (server, client) = start(PATIENCE, vec![Reply::status(200).held(&answer)]).await;
    buy(&client, 500);
    let first = async {
        assert!(client.flush().await.is_err());
        answer.notify_one();
    };
    let later = async {
        server.request(Route::Poll, 0).await.unwrap();
        tokio::time::pause();
        tokio::time::advance(PATIENCE - Duration::from_millis(100)).await;
        tokio::time::resume();
        client.flush().await
    };
    tokio::join!(first, later).1.unwrap();
}
