//! `Source::restart_when_ended`.

use std::sync::Arc;
use std::time::Duration;

use conformance::log::Log;
use conformance::server::{Push, Reply, Route, SECRET, Server, event};
use flag_sdk::{Backoff, Client, Event, Format, Mode, Source, State, Topic};
use tokio::sync::Notify;

use crate::{last_error, ready, sees, skip, until};

const FIRST: Duration = Duration::from_millis(20);

fn restarting(server: &Server, mode: Mode, first: Duration) -> Source {
    let delays = Backoff::new(first, first * 4).without_jitter();
    server.source().mode(mode).interval(Duration::from_millis(10)).restart_when_ended(delays)
}

fn with_two_keys(server: &Server, first: Duration) -> Source {
    restarting(server, Mode::Poll, first).additional_key(format!("env/{SECRET}*other"))
}

fn last_answer(server: &Server) -> Reply {
    Reply::usual().body(server.flags().document(Format::FeatureHub).to_string()).with_status(236)
}

/// The delay that each warning of an end names.
fn delays(log: &Log) -> Vec<String> {
    let delay =
        |line: &str| Some(line.split_once("starts again in ")?.1.split_once(':')?.0.to_owned());
    log.warnings().iter().filter_map(|line| delay(line)).collect()
}

#[tokio::test]
async fn a_stop_with_no_new_start_is_one_warning_and_a_close_is_none() {
    let server = Server::start(Format::FeatureHub).await.unwrap();
    for (mode, route, reply) in [
        (Mode::Auto, Route::Stream, Reply::status(204)),
        (Mode::Poll, Route::Poll, last_answer(&server)),
    ] {
        let (log, _guard) = Log::start();
        let closed = ready(Client::builder().source(server.source().mode(mode))).await;
        closed.close().await.unwrap();
        assert_eq!(log.warnings().len(), 0, "{}", log.text());

        server.script(route, reply);
        let source = server.source().mode(mode).name("billing");
        let client = Client::builder().source(source).build().unwrap();
        until(&client, || client.status().state == State::Stopped).await;
        let warnings = log.warnings();
        assert!(warnings.len() == 1 && warnings[0].contains("asked us to stop"), "{warnings:?}");
        assert!(warnings[0].contains(r#"source="billing""#), "{warnings:?}");
        assert!(!log.text().contains(SECRET));
    }
}

#[tokio::test]
async fn every_kind_of_end_is_followed_by_a_new_start() {
    let stale = || Reply::usual().body(event("config", r#"{"edge.stale": true}"#));
    for (format, mode, route, reply, times) in [
        (Format::FeatureHub, Mode::Poll, Route::Poll, Reply::status(404), 1),
        (Format::FeatureHub, Mode::Auto, Route::Stream, Reply::status(204), 1),
        (Format::FeatureHub, Mode::Auto, Route::Stream, stale(), 1),
        (Format::FeatureHub, Mode::Stream, Route::Stream, Reply::status(404), 5),
        (Format::Feat, Mode::Stream, Route::Stream, Reply::status(401), 1),
        (Format::GrowthBook, Mode::Stream, Route::Stream, Reply::status(204), 1),
    ] {
        let ((log, _guard), server) = (Log::start(), Server::start(format).await.unwrap());
        (0..times).for_each(|_| server.script(route, reply.clone()));
        let client = Client::builder().source(restarting(&server, mode, FIRST)).build().unwrap();
        let mut events = client.subscribe(Topic::Status);
        server.request(route, times).await.unwrap();
        server.set("a", 2);
        sees(&client, 2, State::Ready).await;
        assert_eq!(delays(&log), ["20ms"], "{format} {mode:?}");
        assert!(!log.text().contains(SECRET));
        while let Some(Event::Status(status)) = events.try_recv() {
            assert!(!status.state.is_final(), "{status:?}");
        }
    }
}

#[tokio::test]
async fn the_delay_doubles_to_its_limit_and_starts_over_once_the_source_has_worked() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    for reply in
        [Reply::status(404), last_answer(&server), last_answer(&server), Reply::status(404)]
    {
        server.script(Route::Poll, reply);
    }
    let source = restarting(&server, Mode::Poll, Duration::from_millis(400));
    let client = Client::builder().source(source).build().unwrap();
    sees(&client, 1, State::Ready).await;
    server.request(Route::Poll, 60).await.unwrap();
    server.script(Route::Poll, Reply::status(404));
    sees(&client, 1, State::Stale).await;
    assert_eq!(delays(&log), ["400ms", "800ms", "1.6s", "1.6s", "400ms"]);
}

#[tokio::test]
async fn time_that_is_spent_failing_is_no_time_that_the_source_has_worked() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    for _ in 0..2 {
        server.script(Route::Poll, Reply::status(503).header("retry-after", "1"));
        server.script(Route::Poll, last_answer(&server));
    }
    let _client = ready(Client::builder().source(restarting(&server, Mode::Poll, FIRST))).await;
    server.request(Route::Poll, 4).await.unwrap();
    assert_eq!(delays(&log), ["20ms", "40ms"]);
}

#[tokio::test]
async fn a_pause_is_no_time_that_the_source_has_worked() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    let flags = server.flags().whole_event(Format::FeatureHub);
    let flags_and_pause = [flags, event("config", r#"{"edge.stale": 1}"#)].concat();
    for _ in 0..2 {
        server.script(Route::Stream, Reply::usual().body(flags_and_pause.clone()));
        server.script(Route::Stream, Reply::status(204));
    }
    server.always(Route::Poll, Reply::usual().stall());
    let source = restarting(&server, Mode::Stream, Duration::from_millis(800));
    let _client = Client::builder().source(source).build().unwrap();
    server.request(Route::Stream, 4).await.unwrap();
    assert_eq!(delays(&log), ["800ms", "1.6s"]);
}

#[tokio::test]
async fn a_new_start_keeps_to_the_retry_after_of_each_kind_of_request() {
    for (put_off, ending, end) in
        [(Route::Stream, Route::Poll, 404), (Route::Poll, Route::Stream, 204)]
    {
        let server = Server::start(Format::FeatureHub).await.unwrap();
        server.always(put_off, Reply::status(429).header("retry-after", "3600"));
        let gate = Arc::new(Notify::new());
        server.script(ending, Reply::status(end).held(&gate));
        server.script(ending, Reply::status(end));
        let source = restarting(&server, Mode::Auto, FIRST);
        let client = Client::builder().source(source).build().unwrap();
        server.request(put_off, 0).await.unwrap();
        skip(1).await;
        gate.notify_one();
        sees(&client, 1, State::Ready).await;
        assert_eq!(server.requests(put_off).len(), 1, "{put_off:?}");
    }
}

#[tokio::test]
async fn an_older_version_after_a_new_start_is_warned_of() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    let older = server.flags().document(Format::FeatureHub).to_string();
    server.set("a", 2);
    server.script(Route::Poll, last_answer(&server));
    server.always(Route::Poll, Reply::usual().body(older));
    let client = Client::builder().source(restarting(&server, Mode::Poll, FIRST)).build().unwrap();
    server.request(Route::Poll, 3).await.unwrap();
    sees(&client, 2, State::Stale).await;
    assert!(log.warnings().iter().any(|it| it.contains("adopt_older_after")), "{}", log.text());
}

#[tokio::test]
async fn until_the_new_start_the_flags_stay_and_nothing_is_asked() {
    let server = Server::start(Format::FeatureHub).await.unwrap();
    let client = ready(Client::builder().source(restarting(&server, Mode::Poll, FIRST))).await;
    server.script(Route::Poll, Reply::status(404).header("retry-after", "120"));
    sees(&client, 1, State::Stale).await;
    let asked = server.requests(Route::Poll).len();
    let refused = client.refresh().await.unwrap_err();
    assert!(refused.to_string().contains("starts again in 120s"), "{refused}");
    assert_eq!(server.requests(Route::Poll).len(), asked);
    client.close().await.unwrap();
    assert_eq!(client.status().state, State::Stopped);
}

#[tokio::test]
async fn one_of_several_keys_is_asked_again() {
    let server = Server::start(Format::FeatureHub).await.unwrap();
    for (value, end) in [(2, Reply::status(404)), (3, last_answer(&server))] {
        server.script(Route::Poll, end);
        let source = with_two_keys(&server, FIRST);
        let client = Client::builder().source(source).build().unwrap();
        until(&client, || last_error(&client).contains("key 1")).await;
        server.set("a", value);
        sees(&client, value, State::Ready).await;
        client.close().await.unwrap();
        server.deserted().await.unwrap();
    }
}

#[tokio::test]
async fn one_good_answer_does_not_make_a_keys_delay_start_over() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    let source =
        with_two_keys(&server, Duration::from_secs(10)).interval(Duration::from_secs(3600));
    let client = ready(Client::builder().source(source)).await;
    for _ in 0..2 {
        server.script(Route::Poll, last_answer(&server));
        client.refresh().await.unwrap();
        skip(21).await;
        client.refresh().await.unwrap();
        assert_eq!(client.status().state, State::Ready);
    }
    assert_eq!(delays(&log), ["10s", "20s"]);
}

#[tokio::test]
async fn a_key_that_is_gone_does_not_keep_the_sources_delay_from_starting_over() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    let source =
        with_two_keys(&server, Duration::from_secs(10)).interval(Duration::from_secs(3600));
    for _ in 0..2 {
        server.script(Route::Poll, Reply::status(404));
    }
    server.script(Route::Poll, Reply::usual());
    server.script(Route::Poll, Reply::status(404));
    let client = Client::builder().source(source).build().unwrap();
    until(&client, || last_error(&client).contains("the source has ended")).await;
    skip(11).await;
    until(&client, || last_error(&client).starts_with("key 2")).await;
    skip(11).await;
    server.script(Route::Poll, last_answer(&server));
    client.refresh().await.unwrap();
    let end = log.warnings().pop().unwrap();
    assert!(end.contains("the source has ended, and starts again in 10s"), "{end}");
}

#[tokio::test]
async fn a_new_start_bears_with_a_passing_refusal_as_the_first_did() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    for _ in 0..6 {
        server.script(Route::Stream, Reply::status(404));
    }
    let source = restarting(&server, Mode::Stream, FIRST);
    let client = Client::builder().source(source).build().unwrap();
    sees(&client, 1, State::Ready).await;
    assert_eq!(delays(&log), ["20ms"]);
}

#[tokio::test]
async fn all_keys_are_asked_again_when_all_have_ended() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    for _ in 0..4 {
        server.script(Route::Poll, Reply::status(404));
    }
    let source = with_two_keys(&server, FIRST);
    let client = Client::builder().source(source).build().unwrap();
    sees(&client, 1, State::Ready).await;
    assert_eq!(delays(&log), ["20ms", "40ms"]);
}

#[tokio::test]
async fn a_keys_end_is_logged_also_during_an_outage() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::FeatureHub).await.unwrap());
    for status in [500, 500, 200, 404] {
        let reply = if status == 200 { Reply::usual() } else { Reply::status(status) };
        server.script(Route::Poll, reply);
    }
    let source = with_two_keys(&server, FIRST);
    let client = Client::builder().source(source).build().unwrap();
    sees(&client, 1, State::Ready).await;
    assert_eq!(delays(&log), ["20ms"]);
    let text = log.text();
    assert!(text.lines().any(|line| ["WARN", "key 2", "404"].iter().all(|it| line.contains(it))));
    assert!(!text.contains(SECRET));
}

#[tokio::test]
async fn a_stream_that_has_ended_beside_polls_is_opened_again() {
    for status in [401, 403, 204] {
        let ((log, _guard), server) = (Log::start(), Server::start(Format::Feat).await.unwrap());
        server.always(Route::Stream, Reply::status(status));
        let source = restarting(&server, Mode::Auto, FIRST).interval(Duration::from_secs(3600));
        let client = ready(Client::builder().source(source)).await;
        server.request(Route::Stream, 1).await.unwrap();
        server.always(Route::Stream, Reply::usual());
        for value in [2, 3] {
            server.set("a", value);
            sees(&client, value, State::Ready).await;
        }
        let text = log.text();
        assert!(text.contains("the stream has ended, and starts again in"), "{status}: {text}");
        assert_eq!(text.matches("the stream works again").count(), 1, "{status}: {text}");
        assert!(text.contains(r#"the stream works again source="feat""#), "{status}: {text}");
    }
}

#[tokio::test]
async fn each_end_of_a_stream_is_told_and_its_delay_starts_over_once_it_has_lasted() {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    server.always(Route::Stream, Reply::status(500));
    let source = restarting(&server, Mode::Auto, Duration::from_millis(400));
    let client = ready(Client::builder().source(source)).await;
    let tells = async |text| until(&client, || last_error(&client).contains(text)).await;
    tells("500").await;
    server.always(Route::Stream, Reply::status(204));
    tells("starts again in 800ms").await;

    server.always(Route::Stream, Reply::usual());
    server.request(Route::Stream, server.requests(Route::Stream).len()).await.unwrap();
    skip(3).await;
    server.always(Route::Stream, Reply::status(204));
    server.push(&Push::Drop);
    tells("starts again in 400ms").await;
}

#[tokio::test]
async fn a_streams_end_is_told_without_waiting_for_a_poll() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::GrowthBook).await.unwrap());
    for status in [500, 204, 204] {
        server.script(Route::Stream, Reply::status(status));
    }
    let source = restarting(&server, Mode::Auto, FIRST).interval(Duration::from_secs(3600));
    let _client = ready(Client::builder().source(source)).await;
    server.request(Route::Stream, 3).await.unwrap();
    assert_eq!(delays(&log), ["20ms", "40ms"]);
}

#[tokio::test]
async fn a_wait_between_connections_is_no_time_that_the_stream_has_lasted() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::GrowthBook).await.unwrap());
    let brief = || Reply::usual().body("retry: 600\n\n").whole();
    for reply in [Reply::status(204), brief(), brief(), brief(), Reply::status(204)] {
        server.script(Route::Stream, reply);
    }
    let source = restarting(&server, Mode::Auto, Duration::from_millis(400));
    let _client = ready(Client::builder().source(source)).await;
    server.request(Route::Stream, 5).await.unwrap();
    assert_eq!(delays(&log), ["400ms", "800ms"]);
}

#[test]
fn it_is_only_for_a_vendor() {
    let source = crate::sample("feat").restart_when_ended(Backoff::default());
    let error = Client::builder().source(source).build().unwrap_err();
    assert!(error.to_string().contains("restart_when_ended"), "{error}");
}
