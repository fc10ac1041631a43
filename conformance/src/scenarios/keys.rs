//! FeatureHub's features each have their own version, and with several keys their own source.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Result, ensure};
use flag_sdk::{
    Backoff, Client, Format, MemoryRepository, Mode, Repository, Source, State, Update,
};

use super::rig::{NEVER, Rig, same, skip};
use super::{FEATUREHUB, list};
use crate::log::Log;
use crate::server::Route::Poll;
use crate::server::{Flags, Reply, SECRET, Server, quick};

list! {
    FEATUREHUB => a_later_key_does_not_replace_the_cached_flag_of_a_silent_one,
        a_cache_that_names_no_keys_takes_higher_versions_of_its_features,
        an_adoption_leaves_a_feature_that_came_during_the_wait,
        an_adoption_leaves_a_feature_that_lags_only_at_its_end,
        the_last_list_of_a_key_that_has_ended_is_one_answer,
        an_older_list_is_reported_beside_another_keys_failure,
        each_feature_is_adopted_one_wait_after_it_went_back,
        a_late_keys_first_list_replaces_its_cached_features,
        an_older_list_does_not_hand_a_feature_to_a_later_key,
        an_older_list_does_not_take_a_feature_back_from_a_later_key,
        one_keys_lag_does_not_keep_out_a_feature_of_another,
        an_adoption_warns_of_a_feature_that_it_takes_back,
        an_adoption_leaves_the_cached_flag_of_a_key_that_has_ended;
}

/// An answer with these features, each as its key, its value and its version.
fn list_of(features: &[(&str, u64, u64)]) -> Reply {
    let values = features.iter().map(|&(key, value, version)| (key.to_owned(), (value, version)));
    let flags = Flags { revision: 0, values: values.collect() };
    Reply::usual().body(flags.document(Format::FeatureHub).to_string())
}

fn script_round(server: &Server, first: Reply, second: Reply) {
    server.script(Poll, first);
    server.script(Poll, second);
}

/// It fetches only at the start and on demand.
fn two_keys(server: &Server) -> Source {
    let source = server.source().additional_key(format!("env/{SECRET}*two")).interval(NEVER);
    source.http(quick().backoff(Backoff::new(NEVER, NEVER)))
}

fn start(source: Source, folder: &tempfile::TempDir) -> Result<Rig> {
    let builder = Client::builder().source(source).cache_file(folder.path().join("cache"));
    Ok(Rig(builder.build()?))
}

/// A cache file in which the first key's `kill` is 0, although the second key's is 1.
async fn cached_kill_switch(server: &Server) -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    script_round(server, list_of(&[("kill", 0, 3)]), list_of(&[("kill", 1, 7), ("other", 1, 7)]));
    let rig = start(two_keys(server), &folder)?;
    rig.reaches(State::Ready).await?;
    rig.0.close().await?;
    Ok(folder)
}

async fn a_later_key_does_not_replace_the_cached_flag_of_a_silent_one(
    format: Format,
) -> Result<()> {
    let server = Server::start(format).await?;
    let folder = cached_kill_switch(&server).await?;
    let second = list_of(&[("kill", 1, 8), ("other", 2, 8)]);
    script_round(&server, Reply::status(503), second.clone());
    let rig = start(two_keys(&server), &folder)?;
    rig.sees("other", 2).await?;
    same!((rig.value("kill"), rig.state()), (Some(0), State::Stale));

    // The feature goes to the later key and back, whatever the two keys' versions of it.
    for (first, value) in [(("own", 1, 9), 1), (("kill", 0, 4), 0)] {
        script_round(&server, list_of(&[first]), second.clone());
        rig.0.refresh().await?;
        same!((rig.value("kill"), rig.state()), (Some(value), State::Ready));
    }
    Ok(())
}

/// The cache files of earlier releases do not say which key a feature is from.
async fn a_cache_that_names_no_keys_takes_higher_versions_of_its_features(
    format: Format,
) -> Result<()> {
    let (server, repository) = (Server::start(format).await?, MemoryRepository::new());
    let mut cached = Flags::default();
    (0..5).for_each(|_| cached.change(&[("kill", Some(0)), ("other", Some(1))]));
    let cached = cached.document(format).to_string();
    repository.apply(Update::cached(&cached, UNIX_EPOCH))?;

    script_round(&server, Reply::status(503), list_of(&[("kill", 1, 2), ("other", 2, 6)]));
    let rig = Rig::new(two_keys(&server).store_in(Arc::new(repository)))?;
    rig.sees("other", 2).await?;
    same!(rig.value("kill"), Some(0));

    // The cached version does not count against the first key's own.
    script_round(&server, list_of(&[("kill", 3, 1)]), list_of(&[("kill", 1, 2), ("other", 2, 6)]));
    rig.0.refresh().await?;
    same!((rig.value("kill"), rig.state()), (Some(3), State::Ready));
    Ok(())
}

/// Fetches 21 times over ten minutes.
async fn sit_out_the_wait(rig: &Rig) -> Result<()> {
    for _ in 0..21 {
        skip(Duration::from_secs(30)).await;
        rig.0.refresh().await?;
    }
    Ok(())
}

async fn an_adoption_leaves_a_feature_that_came_during_the_wait(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let serve = |restored, kill| server.always(Poll, list_of(&[restored, kill]));
    serve(("restored", 5, 5), ("kill", 1, 1));
    let rig = Rig::ready(server.source().mode(Mode::Poll).interval(NEVER)).await?;
    serve(("restored", 2, 2), ("kill", 1, 1));
    rig.0.refresh().await?;
    skip(Duration::from_secs(500)).await;
    serve(("restored", 2, 2), ("kill", 0, 2));
    rig.0.refresh().await?;

    serve(("restored", 2, 2), ("kill", 1, 1));
    skip(Duration::from_secs(100)).await;
    for _ in 0..25 {
        rig.0.refresh().await?;
    }
    same!(
        (rig.value("restored"), rig.value("kill"), rig.state()),
        (Some(2), Some(0), State::Stale)
    );
    sit_out_the_wait(&rig).await?;
    same!((rig.value("kill"), rig.state()), (Some(1), State::Ready));
    Ok(())
}

async fn an_adoption_leaves_a_feature_that_lags_only_at_its_end(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let serve = |restored, kill| server.always(Poll, list_of(&[restored, kill]));
    serve(("restored", 5, 5), ("kill", 0, 2));
    let rig = Rig::ready(server.source().mode(Mode::Poll).interval(NEVER)).await?;
    // An earlier wait, which a 304 has ended, does not count.
    server.script(Poll, list_of(&[("restored", 5, 5), ("kill", 1, 1)]));
    server.script(Poll, Reply::status(304));
    serve(("restored", 2, 2), ("kill", 0, 2));
    for _ in 0..25 {
        rig.0.refresh().await?;
    }

    serve(("restored", 2, 2), ("kill", 1, 1));
    skip(Duration::from_secs(601)).await;
    rig.0.refresh().await?;
    same!((rig.value("restored"), rig.value("kill")), (Some(2), Some(0)));
    Ok(())
}

async fn an_adoption_leaves_the_cached_flag_of_a_key_that_has_ended(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let folder = cached_kill_switch(&server).await?;
    let second = list_of(&[("kill", 1, 7), ("other", 2, 8)]);
    script_round(&server, Reply::status(404), second.clone());
    let rig = start(two_keys(&server), &folder)?;
    rig.sees("other", 2).await?;
    script_round(&server, Reply::status(404), second);
    skip(Duration::from_secs(301)).await;
    rig.0.refresh().await?;

    server.always(Poll, list_of(&[("kill", 1, 1), ("other", 0, 1)]));
    sit_out_the_wait(&rig).await?;
    same!((rig.value("other"), rig.value("kill")), (Some(0), Some(0)));
    Ok(())
}

async fn an_adoption_warns_of_a_feature_that_it_takes_back(format: Format) -> Result<()> {
    for lagging in ["a", "z"] {
        let ((log, _guard), server) = (Log::start(), Server::start(format).await?);
        let serve = |restored, other| server.always(Poll, list_of(&[restored, other]));
        serve(("restored", 5, 5), (lagging, 2, 2));
        let rig = Rig::ready(server.source().mode(Mode::Poll).interval(NEVER)).await?;
        serve(("restored", 2, 2), (lagging, 2, 2));
        for _ in 0..25 {
            rig.0.refresh().await?;
        }
        serve(("restored", 2, 2), (lagging, 1, 1));
        skip(Duration::from_secs(601)).await;
        rig.0.refresh().await?;
        let text = log.text();
        let warning = text.lines().find(|line| line.contains("adopted an older version"));
        ensure!(warning.is_some_and(|line| line.contains("\"restored\"")), "{text}");
    }
    Ok(())
}

async fn the_last_list_of_a_key_that_has_ended_is_one_answer(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let second = list_of(&[("other", 1, 1), ("deleted", 1, 1)]);
    script_round(&server, list_of(&[("kill", 0, 2)]), second.clone());
    let rig = Rig::ready(two_keys(&server)).await?;
    server.always(Poll, second);
    server.script(Poll, list_of(&[("kill", 1, 1)]).with_status(236));
    rig.0.refresh().await?;
    sit_out_the_wait(&rig).await?;
    same!((rig.value("kill"), rig.state()), (Some(0), State::Stale));

    server.always(Poll, list_of(&[("other", 1, 1)]));
    rig.0.refresh().await?;
    same!((rig.value("kill"), rig.value("deleted")), (Some(0), None));
    Ok(())
}

async fn an_older_list_is_reported_beside_another_keys_failure(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    script_round(&server, list_of(&[("kill", 1, 9)]), list_of(&[("other", 1, 1)]));
    let rig = Rig::ready(two_keys(&server)).await?;
    script_round(&server, list_of(&[("kill", 0, 4)]), Reply::status(403));
    let error = rig.refresh_error().await?;
    let text = error.to_string();
    ensure!(text.contains("key 2") && text.contains("\"kill\" as version 4"), "{text}");
    same!(error.http_status(), Some(403));
    Ok(())
}

async fn each_feature_is_adopted_one_wait_after_it_went_back(format: Format) -> Result<()> {
    // The first feature's lag ends with a 304, ends with the second's restore, or does not end.
    for (has_304, first_version) in [(true, 5), (false, 5), (false, 1)] {
        let server = Server::start(format).await?;
        let serve = |first, second| {
            server.always(Poll, list_of(&[("first", first, first), ("second", second, second)]));
        };
        serve(5, 5);
        let rig = Rig::ready(server.source().mode(Mode::Poll).interval(NEVER)).await?;
        serve(1, 5);
        rig.0.refresh().await?;
        skip(Duration::from_secs(100)).await;
        if has_304 {
            for status in [304, 503] {
                server.always(Poll, Reply::status(status));
                rig.0.refresh().await.ok();
            }
        }
        serve(first_version, 2);
        sit_out_the_wait(&rig).await?;
        same!((rig.value("second"), rig.state()), (Some(2), State::Ready));
    }
    Ok(())
}

async fn a_late_keys_first_list_replaces_its_cached_features(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let folder = cached_kill_switch(&server).await?;
    script_round(&server, Reply::status(503), list_of(&[("other", 2, 8)]));
    let rig = start(two_keys(&server), &folder)?;
    rig.sees("other", 2).await?;

    // The other key's versions count by now.
    script_round(&server, list_of(&[("kill", 5, 1)]), list_of(&[("other", 1, 7)]));
    rig.0.refresh().await?;
    same!((rig.value("kill"), rig.value("other")), (Some(5), Some(2)));
    Ok(())
}

async fn an_older_list_does_not_hand_a_feature_to_a_later_key(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let second = list_of(&[("kill", 1, 7)]);
    script_round(&server, list_of(&[("kill", 0, 3), ("other", 2, 2)]), second.clone());
    let rig = Rig::ready(two_keys(&server)).await?;
    script_round(&server, list_of(&[("other", 1, 1)]), second);
    rig.0.refresh().await?;
    same!((rig.value("kill"), rig.state()), (Some(0), State::Stale));
    Ok(())
}

async fn an_older_list_does_not_take_a_feature_back_from_a_later_key(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let (before, second) =
        (list_of(&[("kill", 1, 3), ("other", 1, 1)]), list_of(&[("kill", 0, 7)]));
    script_round(&server, before.clone(), second.clone());
    let rig = Rig::ready(two_keys(&server)).await?;
    for first in [list_of(&[("other", 2, 2)]), before] {
        script_round(&server, first, second.clone());
        rig.0.refresh().await?;
        same!(rig.value("kill"), Some(0));
    }
    Ok(())
}

async fn one_keys_lag_does_not_keep_out_a_feature_of_another(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let (first, second) =
        (list_of(&[("kill", 0, 3)]), |it| list_of(&[("kill", 1, 7), ("other", it, it)]));
    script_round(&server, first.clone(), second(2));
    let rig = Rig::ready(two_keys(&server)).await?;
    for (first, other) in [(list_of(&[]), 2), (first, 1)] {
        script_round(&server, first, second(other));
        rig.0.refresh().await?;
    }
    same!((rig.value("kill"), rig.value("other")), (Some(0), Some(2)));
    Ok(())
}
