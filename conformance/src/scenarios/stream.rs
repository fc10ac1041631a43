//! Streaming alone.

use std::time::Duration;

use anyhow::{Result, ensure};
use flag_sdk::{Backoff, ErrorKind, Format, Mode, Source, State, Topic};
use serde_json::{Value, json};

use super::rig::{NEVER, Rig, next_request_after, same, skip};
use super::{FEAT, FEATUREHUB, GROWTHBOOK, STREAMING, list};
use crate::server::Route::{Poll, Stream};
use crate::server::{Push, Reply, Server, event, quick};

list! {
    STREAMING => changes_and_deletions_arrive, unknown_events_and_heartbeats_are_ignored,
        a_drop_is_routine_and_loses_no_change, it_never_gives_up_on_a_server_in_trouble,
        quick_endings_do_not_make_it_spin, the_idle_timeout_catches_a_half_open_connection,
        a_bad_event_keeps_the_flags_and_is_made_up_for, an_older_event_is_ignored,
        any_line_ending_and_a_byte_order_mark_are_read, an_endless_line_is_cut_off,
        status_204_stops, retry_after_is_honoured, a_refresh_fetches_the_document;
    GROWTHBOOK => features_updated_means_fetch_again;
    FEATUREHUB => the_key_keeps_its_slashes_and_star, bye_reconnects_with_the_last_event_id,
        edge_stale_stops, a_passing_failure_is_retried, a_lasting_failure_gives_up,
        versions_and_ids_decide_single_features, a_late_list_is_followed_by_a_current_one;
    FEAT => a_gap_in_the_patches_means_fetch_again, a_gap_that_the_fetch_leaves_means_reconnect,
        a_patch_needs_none_of_its_collections, statuses_401_and_403_end_the_stream;
}

/// Passes an event that must arrive after everything sent so far.
async fn drain(server: &Server, rig: &Rig) -> Result<()> {
    let mark = server.flags().revision;
    server.set("mark", mark);
    rig.sees("mark", mark).await
}

async fn changes_and_deletions_arrive(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.set("b", 2);
    rig.sees("b", 2).await?;
    server.remove("a");
    rig.sees("a", None).await?;
    let fetches = usize::from(format == Format::GrowthBook);
    same!((server.requests(Stream).len(), server.requests(Poll).len()), (1, fetches));
    Ok(())
}

async fn unknown_events_and_heartbeats_are_ignored(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.send(": comment\n\ndata:\n\nretry: 1\n\nnonsense\n\nevent: new-thing\ndata: {\n\n");
    server.send([event("ack", "7"), event("config", "{}"), event("config", "?")].concat());
    drain(&server, &rig).await?;
    same!((rig.0.status().last_error, server.requests(Stream).len()), (None, 1));
    Ok(())
}

async fn a_drop_is_routine_and_loses_no_change(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    // Only a reconnect that waits for no backoff comes in time.
    let patient = quick().backoff(Backoff::new(NEVER, NEVER));
    let rig = Rig::ready(server.source().http(patient).mode(Mode::Stream)).await?;
    let mut statuses = rig.0.subscribe(Topic::Status);
    let unsent = server.change(&[("a", Some(2))]);
    server.send(&unsent[..unsent.len() / 2]);
    server.push(&Push::Drop);
    rig.sees("a", 2).await?;
    ensure!(statuses.try_recv().is_none(), "the status changed");
    Ok(())
}

async fn it_never_gives_up_on_a_server_in_trouble(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    let page = Reply::usual().body("<html>").header("content-type", "text/html").whole();
    for reply in
        [Reply::status(500), Reply::status(503), page, Reply::status(429)].iter().cycle().take(12)
    {
        server.script(Stream, reply.clone());
    }
    server.push(&Push::Drop);
    rig.reaches(State::Stale).await?;
    same!(rig.value("a"), Some(1));
    server.set("a", 2);
    rig.sees("a", 2).await?;
    same!(rig.state(), State::Ready);
    Ok(())
}

async fn quick_endings_do_not_make_it_spin(format: Format) -> Result<()> {
    for first_events in [Reply::usual(), Reply::usual().body("")] {
        let server = Server::start(format).await?;
        server.set_retry(10);
        (0..6).for_each(|_| server.script(Stream, first_events.clone().whole()));
        let backoff = Backoff::new(Duration::from_millis(40), Duration::from_millis(40));
        let _rig = Rig::new(server.source().http(quick().backoff(backoff)).mode(Mode::Stream))?;
        let gap = server.request(Stream, 5).await?.at - server.request(Stream, 4).await?.at;
        ensure!(gap >= Duration::from_millis(20), "it came back after {gap:?}");
    }
    Ok(())
}

async fn the_idle_timeout_catches_a_half_open_connection(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.push(&Push::Mute);
    server.set("a", 2);
    next_request_after(&server, Stream, 90).await?;
    rig.sees("a", 2).await?;
    same!(rig.error().await?.kind(), ErrorKind::Timeout);
    Ok(())
}

async fn a_bad_event_keeps_the_flags_and_is_made_up_for(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.change(&[("a", Some(2))]);
    server.send(event(if format == Format::Feat { "patch" } else { "features" }, "{}"));
    rig.reaches(State::Stale).await?;
    ensure!(rig.value("a").is_some(), "the flags were lost");
    rig.sees("a", 2).await
}

async fn an_older_event_is_ignored(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    let (whole, old) = (server.flags().whole_event(format), server.change(&[("a", Some(2))]));
    server.send(old.clone());
    server.set("a", 3);
    rig.sees("a", 3).await?;
    let mut changes = rig.0.subscribe(Topic::flag("a"));
    server.send([old, whole].concat());
    drain(&server, &rig).await?;
    ensure!(changes.try_recv().is_none(), "the flag rolled back");
    Ok(())
}

async fn any_line_ending_and_a_byte_order_mark_are_read(format: Format) -> Result<()> {
    for ending in ["\n", "\r\n", "\r"] {
        let server = Server::start(format).await?;
        server.script(Stream, Reply::usual().body(*b"\xef\xbb"));
        let rig = Rig::new(server.source().mode(Mode::Stream))?;
        server.request(Stream, 0).await?;
        if format == Format::GrowthBook {
            rig.sees("a", 1).await?;
        }
        server.change(&[("größe", Some(2))]);
        let text = String::from_utf8(server.flags().whole_event(format))?;
        let text = text.replacen(",", ",\ndata:", 1).replace('\n', ending);
        b"\xbf".iter().chain(text.as_bytes()).for_each(|byte| server.send([*byte]));
        rig.sees("größe", 2).await?;
        same!(server.requests(Stream).len(), 1);
    }
    Ok(())
}

async fn an_endless_line_is_cut_off(format: Format) -> Result<()> {
    for filler in ["x", "\ndata: x"] {
        let server = Server::start(format).await?;
        server.script(Stream, Reply::usual().body("data: ").endless(filler.repeat(1000)));
        let rig = Rig::new(server.source().http(quick().max_bytes(50_000)).mode(Mode::Stream))?;
        same!(rig.error().await?.kind(), ErrorKind::TooLarge);
        rig.sees("a", 1).await?;
    }
    Ok(())
}

/// The client ends in `state` after its stream's `count`th request, and makes no other.
async fn ends(server: &Server, rig: &Rig, state: State, count: usize) -> Result<()> {
    rig.reaches(state).await?;
    server.deserted().await?;
    skip(NEVER).await;
    drop(Rig::ready(server.source().mode(Mode::Poll)).await?);
    same!(server.requests(Stream).len(), count);
    Ok(())
}

async fn status_204_stops(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(Stream, Reply::status(204));
    ends(&server, &Rig::new(server.source().mode(Mode::Stream))?, State::Stopped, 1).await
}

async fn retry_after_is_honoured(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(Stream, Reply::status(503).header("retry-after", "120"));
    let rig = Rig::new(server.source().mode(Mode::Stream))?;
    rig.error().await?;
    next_request_after(&server, Stream, 120).await
}

async fn a_refresh_fetches_the_document(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.change(&[("a", Some(2))]);
    rig.0.refresh().await?;
    same!(rig.value("a"), Some(2));
    Ok(())
}

async fn features_updated_means_fetch_again(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    for (value, data) in [(2, "data:\n"), (3, "")] {
        server.change(&[("a", Some(value))]);
        server.send(format!("event: features-updated\n{data}\n"));
        rig.sees("a", value).await?;
    }
    Ok(())
}

async fn the_key_keeps_its_slashes_and_star(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let source =
        Source::featurehub(format!("{}/edge/features/", server.url()), "default/a b/c*d?e");
    let _rig = Rig::new(source.http(quick()).mode(Mode::Stream))?;
    same!(server.request(Stream, 0).await?.line, "GET /edge/features/default/a%20b/c*d%3Fe");
    Ok(())
}

async fn bye_reconnects_with_the_last_event_id(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    let mut statuses = rig.0.subscribe(Topic::Status);
    server.send(event("bye", r#"{"status":"closed"}"#));
    same!(server.request(Stream, 1).await?.header("last-event-id"), Some(&*server.flags().etag()));
    server.set("a", 2);
    rig.sees("a", 2).await?;
    server.send(event("bye", ""));
    same!(server.request(Stream, 2).await?.header("last-event-id"), None);
    drain(&server, &rig).await?;
    ensure!(statuses.try_recv().is_none(), "the status changed");
    Ok(())
}

async fn edge_stale_stops(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.send(event("config", json!({"edge.stale": false})));
    drain(&server, &rig).await?;
    server.send(event("config", json!({"edge.stale": true})));
    ends(&server, &rig, State::Stopped, 1).await?;
    same!(rig.value("a"), Some(1));
    Ok(())
}

async fn a_passing_failure_is_retried(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    (0..3).for_each(|_| server.script(Stream, Reply::usual().body(event("failure", "{}"))));
    Rig::ready(server.source().mode(Mode::Stream)).await?.sees("a", 1).await
}

async fn a_lasting_failure_gives_up(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig =
        Rig::new(Source::featurehub(server.url(), "no*such").http(quick()).mode(Mode::Stream))?;
    ends(&server, &rig, State::Failed, 5).await?;
    same!(rig.error().await?.kind(), ErrorKind::Refused);
    Ok(())
}

async fn versions_and_ids_decide_single_features(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    // Each of the two older events makes the client fetch, and an answer would overtake the stream.
    (0..2).for_each(|_| server.script(Poll, Reply::usual().held(&std::sync::Arc::default())));
    for (name, id, version, value, expected) in [
        ("feature", "x", json!(5), json!(1), Some(1)),
        ("feature", "x", json!(4), json!(2), Some(1)),
        ("feature", "x", json!(5), json!(3), Some(3)),
        ("feature", "y", json!(2), json!(4), Some(4)),
        ("delete_feature", "y", json!(1), Value::Null, Some(4)),
        ("delete_feature", "y", json!(0), Value::Null, None),
        ("feature", "y", Value::Null, json!(5), Some(5)),
        ("feature", "y", json!(7), Value::Null, None),
    ] {
        let feature =
            json!({"id": id, "key": "f", "type": "NUMBER", "version": version, "value": value});
        server.send(event(name, feature));
        drain(&server, &rig).await?;
        same!(rig.value("f"), expected);
    }
    server.send(server.flags().whole_event(format));
    rig.until(|| rig.0.snapshots()[0].flag("f").is_none()).await
}

async fn a_late_list_is_followed_by_a_current_one(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.set("deleted", 1);
    let late = server.flags().whole_event(format);
    server.change(&[("a", Some(2)), ("added", Some(1)), ("deleted", None)]);
    let rig = Rig::ready(server.source().mode(Mode::Stream)).await?;
    server.send(late);
    same!(server.request(Poll, 0).await?.header("if-none-match"), None);
    rig.0.refresh().await?;
    drain(&server, &rig).await?;
    same!(["a", "added", "deleted"].map(|key| rig.value(key)), [Some(2), Some(1), None]);
    Ok(())
}

async fn a_gap_in_the_patches_means_fetch_again(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.change(&[("a", Some(2))]);
    drain(&server, &rig).await?;
    same!(
        (rig.value("a"), server.requests(Poll).len(), server.requests(Stream).len()),
        (Some(2), 1, 1)
    );
    Ok(())
}

async fn a_gap_that_the_fetch_leaves_means_reconnect(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.script(Poll, Reply::usual().body(server.flags().document(format).to_string()));
    server.change(&[("a", Some(2))]);
    drain(&server, &rig).await?;
    same!((rig.value("a"), server.requests(Stream).len()), (Some(2), 2));
    Ok(())
}

async fn a_patch_needs_none_of_its_collections(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.change(&[]);
    server.send(event("patch", json!({"from": 1, "to": 2})));
    drain(&server, &rig).await?;
    same!((server.requests(Poll).len(), server.requests(Stream).len()), (0, 1));
    Ok(())
}

async fn statuses_401_and_403_end_the_stream(format: Format) -> Result<()> {
    for status in [401, 403] {
        let server = Server::start(format).await?;
        server.script(Stream, Reply::status(status));
        ends(&server, &Rig::new(server.source().mode(Mode::Stream))?, State::Failed, 1).await?;
    }
    Ok(())
}
