//! What the log says when only the stream fails, or only the polls.

use std::sync::Arc;
use std::time::Duration;

use conformance::log::Log;
use conformance::server::{Push, Reply, Route, Server};
use flag_sdk::{Client, Format, Mode, State};
use tokio::sync::Notify;

use crate::{last_error, ready, sees, until};

async fn connect(server: &Server) -> Client {
    let source = server.source().mode(Mode::Auto).interval(Duration::from_millis(10));
    ready(Client::builder().source(source)).await
}

/// Waits until the client has dealt with the answers to a few more polls.
async fn more_polls(server: &Server) {
    server.request(Route::Poll, server.requests(Route::Poll).len() + 3).await.unwrap();
}

#[tokio::test]
async fn a_stream_that_stays_down_after_a_whole_outage_is_warned_of() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::Feat).await.unwrap());
    let client = connect(&server).await;
    server.always(Route::Poll, Reply::status(500));
    server.always(Route::Stream, Reply::status(500));
    server.push(&Push::Drop);
    sees(&client, 1, State::Stale).await;
    server.request(Route::Stream, server.requests(Route::Stream).len() + 1).await.unwrap();
    server.always(Route::Poll, Reply::usual());
    until(&client, || last_error(&client).contains("the stream is down")).await;
    let warnings = log.warnings();
    assert!(warnings.last().unwrap().contains("the stream is down"), "{warnings:?}");
}

#[tokio::test]
async fn a_streams_outage_is_one_warning_whatever_the_answers() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::Feat).await.unwrap());
    for request in 0..3 {
        let body = format!(r#"{{"message": "request {request}"}}"#);
        server.script(Route::Stream, Reply::status(503).header("retry-after", "1").body(body));
    }
    let _client = connect(&server).await;
    server.request(Route::Stream, 3).await.unwrap();
    assert_eq!(log.warnings().len(), 1, "{}", log.text());
}

#[tokio::test]
async fn each_outage_of_the_polls_beside_a_stream_is_told_and_so_is_its_end() {
    for format in [Format::GrowthBook, Format::Feat] {
        let ((log, _guard), server) = (Log::start(), Server::start(format).await.unwrap());
        let _client = connect(&server).await;
        server.request(Route::Stream, 0).await.unwrap();
        more_polls(&server).await;
        for outages in 1..=2 {
            server.script(Route::Poll, Reply::status(500));
            more_polls(&server).await;
            let text = log.text();
            assert_eq!(log.warnings().len(), outages, "{format}: {text}");
            assert_eq!(text.matches("a poll has failed").count(), outages, "{format}: {text}");
            assert_eq!(text.matches("the polls work again").count(), outages, "{format}: {text}");
        }
    }
}

#[tokio::test]
async fn a_stream_that_fails_while_the_polls_are_put_off_is_warned_of_at_once() {
    let server = Server::start(Format::Feat).await.unwrap();
    let client = ready(Client::builder().source(server.source().mode(Mode::Auto))).await;
    server.request(Route::Stream, 0).await.unwrap();
    server.always(Route::Poll, Reply::status(429).header("retry-after", "3600"));
    client.refresh().await.unwrap_err();
    server.always(Route::Stream, Reply::status(503));
    server.push(&Push::Drop);
    until(&client, || last_error(&client).contains("the stream is down")).await;
}

#[tokio::test]
async fn a_stream_that_fails_during_the_sources_outage_adds_no_warning() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::Feat).await.unwrap());
    server.always(Route::Poll, Reply::status(429).header("retry-after", "3600"));
    let gate = Arc::new(Notify::new());
    server.script(Route::Stream, Reply::status(503).held(&gate));
    server.always(Route::Stream, Reply::status(503));
    let client = Client::builder().source(server.source().mode(Mode::Auto)).build().unwrap();
    until(&client, || last_error(&client).contains("429")).await;
    gate.notify_one();
    server.request(Route::Stream, 1).await.unwrap();
    assert_eq!(log.warnings().len(), 1, "{}", log.text());
}

#[tokio::test]
async fn a_stream_that_never_sends_its_flags_is_warned_of() {
    let server = Server::start(Format::Feat).await.unwrap();
    server.always(Route::Stream, Reply::usual().body("").endless(":\n\n"));
    let source = server.source().mode(Mode::Auto).idle_timeout(Duration::from_millis(500));
    let client = ready(Client::builder().source(source.interval(Duration::from_millis(10)))).await;
    until(&client, || last_error(&client).contains("delivered no flags")).await;
}
