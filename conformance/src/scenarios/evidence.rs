//! `ready` needs evidence: versions that go back, lost events, freezes and bundled flags.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use flag_sdk::{Backoff, Client, ErrorKind, Format, Mode, Provenance, State, Topic};
use serde_json::json;
use tokio::sync::Notify;

use super::rig::{NEVER, Rig, next_request_after, same, skip};
use super::{ALL, FEAT, FEATUREHUB, GROWTHBOOK, STREAMING, list};
use crate::log::Log;
use crate::server::Route::{Poll, Stream};
use crate::server::{Flags, Push, Reply, SECRET, Server, event, quick};

list! {
    ALL => a_live_answer_replaces_a_newer_cache_and_is_not_held, a_fallback_serves_until_the_first_answer,
        a_thawed_client_fetches_at_once, only_old_flags_are_fetched_on_demand,
        a_refusal_gives_its_reason_and_ends_the_wait, one_outage_is_one_warning;
    STREAMING => a_version_that_went_back_is_adopted, alternating_replicas_never_roll_us_back,
        a_lost_event_is_caught_up, an_event_with_no_data_is_ignored;
    GROWTHBOOK => a_refresh_loses_a_tie_with_a_later_push, a_stream_that_closes_at_once_costs_304s,
        diagnostics_are_logged_once_for_each_version, a_header_can_go_to_the_stream_alone;
    FEATUREHUB => an_ack_is_no_proof, a_404_during_a_deploy_passes, a_404_that_lasts_fails,
        a_numeric_edge_stale_is_a_pause;
    FEAT => a_404_reads_no_datafile_yet;
}

/// A client whose `a` is 2, and the server's flags from before that.
async fn ahead(format: Format, mode: Mode) -> Result<(Server, Rig, Flags)> {
    let (server, rig) = Rig::start(format, mode).await?;
    let old = server.flags();
    server.set("a", 2);
    rig.0.refresh().await?;
    Ok((server, rig, old))
}

async fn a_version_that_went_back_is_adopted(format: Format) -> Result<()> {
    for mode in [Mode::Poll, Mode::Auto, Mode::Stream] {
        let (server, rig, old) = ahead(format, mode).await?;
        server.restore(old);
        for _ in 0..25 {
            rig.0.refresh().await?;
        }
        same!((rig.value("a"), rig.state()), (Some(2), State::Stale));
        let error = rig.error().await?.to_string();
        ensure!(error.matches("version").count() == 2, "{error}");
        ensure!(error.contains("adopt_older_after"), "{error}");
        for _ in 0..20 {
            same!(rig.value("a"), Some(2));
            skip(Duration::from_secs(30)).await;
            rig.0.refresh().await?;
        }
        rig.sees("a", 1).await?;
        rig.reaches(State::Ready).await?;
    }
    Ok(())
}

async fn alternating_replicas_never_roll_us_back(format: Format) -> Result<()> {
    let (server, rig, old) = ahead(format, Mode::Poll).await?;
    let new = server.flags();
    for flags in [&old, &new].repeat(5) {
        server.restore(flags.clone());
        skip(Duration::from_secs(40)).await;
        rig.0.refresh().await?;
        same!(rig.value("a"), Some(2));
    }
    Ok(())
}

async fn a_live_answer_replaces_a_newer_cache_and_is_not_held(format: Format) -> Result<()> {
    let (server, folder) = (Server::start(format).await?, tempfile::tempdir()?);
    let open = || {
        let builder = Client::builder().source(server.source().hold_updates());
        builder.cache_file(folder.path().join("cache")).build().map(Rig)
    };
    let old = server.flags();
    server.change(&[("a", Some(2)), ("b", Some(2))]);
    let first = open()?;
    first.reaches(State::Ready).await?;
    first.0.close().await?;
    server.restore(old);
    let second = open()?;
    same!((second.value("a"), second.0.status().provenance), (Some(2), Provenance::Cache));
    second.0.wait_ready(NEVER).await?;
    same!((second.value("a"), second.value("b"), second.state()), (Some(1), None, State::Ready));
    Ok(())
}

async fn a_fallback_serves_until_the_first_answer(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let mut bundled = server.flags();
    bundled.change(&[("a", Some(9)), ("b", Some(9))]);
    server.set_down(true);
    ensure!(Rig::new(server.source().fallback("<html>")).is_err());
    let rig = Rig::new(server.source().fallback(bundled.document(format).to_string()))?;
    rig.0.wait_ready(NEVER).await?;
    same!((rig.value("a"), rig.state(), rig.0.status().last_update), (Some(9), State::Stale, None));
    server.set_down(false);
    rig.reaches(State::Ready).await?;
    same!((rig.value("a"), rig.value("b")), (Some(1), None));
    Ok(())
}

async fn a_refresh_loses_a_tie_with_a_later_push(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    let (gate, polls, mut flags) =
        (Arc::new(Notify::new()), server.requests(Poll).len(), server.flags());
    server.script(Poll, Reply::usual().body(flags.document(format).to_string()).held(&gate));
    flags.values.insert("a".into(), (2, flags.revision));
    let overtake = async {
        server.request(Poll, polls).await?;
        server.restore(flags.clone());
        server.send(flags.whole_event(format));
        rig.sees("a", 2).await?;
        gate.notify_one();
        Ok(rig.0.subscribe(Topic::Flags))
    };
    let (mut changes, ()) =
        tokio::try_join!(overtake, async { anyhow::Ok(rig.0.refresh().await?) })?;
    ensure!(rig.value("a") == Some(2) && changes.try_recv().is_none(), "the push was undone");
    Ok(())
}

async fn a_lost_event_is_caught_up(format: Format) -> Result<()> {
    for mode in [Mode::Auto, Mode::Stream] {
        let server = Server::start(format).await?;
        let rig =
            Rig::ready(server.source().mode(mode).interval(Duration::from_millis(20))).await?;
        server.request(Stream, 0).await?;
        server.set("a", 2);
        rig.sees("a", 2).await?;
        server.change(&[("a", Some(3))]);
        rig.sees("a", 3).await?;
        same!(server.requests(Stream).len(), 1);
    }
    Ok(())
}

async fn an_event_with_no_data_is_ignored(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    for name in ["features", "feature", "delete_feature", "put", "patch"] {
        server.send(event(name, ""));
    }
    server.set("a", 2);
    rig.sees("a", 2).await?;
    same!((rig.0.status().last_error, server.requests(Stream).len()), (None, 1));
    Ok(())
}

async fn a_stream_that_closes_at_once_costs_304s(format: Format) -> Result<()> {
    let (server, _rig) = {
        let server = Server::start(format).await?;
        (0..9).for_each(|_| server.script(Stream, Reply::usual().whole()));
        let backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(1));
        let rig = Rig::ready(server.source().http(quick().backoff(backoff))).await?;
        (server, rig)
    };
    server.request(Stream, 2).await?;
    server.deserted().await?;
    let last = server.request(Stream, 2).await?.at;
    same!(server.requests(Stream).len(), 3);
    for _ in 0..10 {
        skip(Duration::from_secs(1)).await;
    }
    let gap = server.request(Stream, 3).await?.at - last;
    ensure!(gap >= Duration::from_secs(10), "it came back after {gap:?}");
    ensure!(server.requests(Poll)[1..].iter().all(|it| it.header("if-none-match").is_some()));
    Ok(())
}

async fn an_ack_is_no_proof(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Stream).await?;
    server.change(&[("a", Some(2))]);
    server.script(Stream, Reply::usual().body(event("ack", "{}")));
    server.send(event("bye", ""));
    server.request(Stream, 1).await?;
    skip(Duration::from_secs(1)).await;
    rig.sees("a", 2).await
}

async fn a_404_during_a_deploy_passes(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Auto).await?;
    server.always(Poll, Reply::status(404));
    server.always(Stream, Reply::status(404));
    server.change(&[("a", Some(2))]);
    server.push(&Push::Drop);
    rig.reaches(State::Stale).await?;
    server.request(Stream, 8).await?;
    server.always(Stream, Reply::usual());
    rig.sees("a", 2).await?;
    server.always(Poll, Reply::usual());
    rig.0.refresh().await?;
    same!(rig.state(), State::Ready);
    Ok(())
}

async fn a_404_that_lasts_fails(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Auto).await?;
    server.always(Poll, Reply::status(404));
    server.always(Stream, Reply::status(404));
    server.push(&Push::Drop);
    server.request(Stream, 2).await?;
    rig.refresh_error().await?;
    skip(Duration::from_secs(300)).await;
    rig.reaches(State::Failed).await
}

async fn a_numeric_edge_stale_is_a_pause(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Auto).await?;
    server.send(event("config", json!({"edge.stale": 40})));
    rig.reaches(State::Stale).await?;
    rig.refresh_error().await?;
    same!(server.requests(Poll).len(), 0);
    next_request_after(&server, Stream, 40).await?;
    rig.reaches(State::Ready).await
}

async fn a_thawed_client_fetches_at_once(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Auto).await?;
    rig.0.refresh().await?;
    server.push(&Push::Mute);
    server.change(&[("a", Some(2))]);
    let mut statuses = rig.0.subscribe(Topic::Status);
    skip(NEVER * 20).await;
    rig.sees("a", 2).await?;
    ensure!(
        matches!(statuses.try_recv(), Some(flag_sdk::Event::Status(it)) if it.state == State::Stale)
    );
    Ok(())
}

async fn only_old_flags_are_fetched_on_demand(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    server.set("a", 2);
    for (age, expected) in [(NEVER, 1), (Duration::ZERO, 2)] {
        rig.0.refresh_if_older_than(age).await?;
        same!(rig.value("a"), Some(expected));
    }
    Ok(())
}

async fn a_refusal_gives_its_reason_and_ends_the_wait(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let reason = format!("Invalid\u{1b} key {} {}", server.key(), "x".repeat(900));
    let refusal = Reply::status(403).body(json!({"error": reason}).to_string());
    server.script(Poll, refusal.header("retry-after", "5"));
    let rig = Rig::new(server.source().mode(Mode::Poll))?;
    let Err(error) = rig.0.wait_ready(NEVER).await else { anyhow::bail!("it was ready") };
    same!((error.kind(), error.http_status()), (ErrorKind::Refused, Some(403)));
    let text = error.to_string();
    ensure!(
        text.contains("Invalid key ***") && !text.contains(SECRET) && text.len() < 300,
        "{text}"
    );
    skip(Duration::from_secs(5)).await;
    rig.reaches(State::Ready).await
}

async fn a_404_reads_no_datafile_yet(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(Poll, Reply::status(404));
    let error = Rig::new(server.source().mode(Mode::Poll))?.error().await?;
    ensure!(error.to_string().ends_with("no datafile yet"), "{error}");
    Ok(())
}

async fn one_outage_is_one_warning(format: Format) -> Result<()> {
    let ((log, _guard), server) = (Log::start(), Server::start(format).await?);
    [500, 503].repeat(3).into_iter().for_each(|it| server.script(Poll, Reply::status(it)));
    Rig::ready(server.source().mode(Mode::Poll)).await?;
    same!(log.text().matches("WARN").count(), 1);
    Ok(())
}

async fn diagnostics_are_logged_once_for_each_version(format: Format) -> Result<()> {
    let ((log, _guard), (server, rig)) = (Log::start(), Rig::start(format, Mode::Poll).await?);
    for (force, warnings) in [(1, 1), (1, 1), (2, 2)] {
        let flag = json!({"rules": [{"condition": {"x": {"$regex": "("}}, "force": force}]});
        server.script(Poll, Reply::usual().body(json!({"features": {"f": flag}}).to_string()));
        rig.0.refresh().await?;
        same!(log.text().matches("is invalid").count(), warnings);
    }
    Ok(())
}

async fn a_header_can_go_to_the_stream_alone(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let _rig = Rig::ready(server.source().http(quick().stream_header("x-edge", "1"))).await?;
    same!(server.request(Stream, 0).await?.header("x-edge"), Some("1"));
    same!(server.request(Poll, 0).await?.header("x-edge"), None);
    Ok(())
}
