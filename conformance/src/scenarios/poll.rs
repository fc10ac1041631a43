//! Polling.

use std::time::Duration;

use anyhow::{Result, ensure};
use flag_sdk::{Endpoint, ErrorKind, Format, Mode, Source, State};
use serde_json::json;

use super::rig::{NEVER, Rig, next_request_after, same, skip};
use super::{ALL, FEAT, FEATUREHUB, GROWTHBOOK, SENTRY, STREAMING, list};
use crate::server::Route::Poll;
use crate::server::{PATIENCE, Reply, SECRET, Server, quick};

list! {
    ALL => changes_and_deletions_arrive, the_etag_goes_back_and_304_keeps_the_flags,
        statuses_400_500_and_503_keep_the_flags_and_are_retried, a_200_that_is_no_document_changes_nothing,
        the_default_interval_holds_and_max_age_0_is_ignored, max_age_sets_the_interval,
        a_chosen_interval_yields_only_to_featurehubs_max_age, retry_after_is_honoured,
        passive_mode_polls_only_after_a_read;
    STREAMING => an_older_document_is_ignored;
    GROWTHBOOK => a_payload_that_does_not_decrypt_changes_nothing;
    FEATUREHUB => status_236_applies_and_stops, status_404_stops_for_good,
        an_environment_without_features_deletes_nothing, several_keys_get_a_request_each,
        a_dead_key_does_not_stop_the_others;
    SENTRY => the_dsn_gives_the_path_and_the_auth_header;
    FEAT => status_404_means_no_datafile_yet, plain_http_is_refused_except_on_loopback;
}

async fn changes_and_deletions_arrive(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig =
        Rig::ready(server.source().mode(Mode::Poll).interval(Duration::from_millis(10))).await?;
    server.set("b", 2);
    rig.sees("b", 2).await?;
    server.remove("a");
    rig.sees("a", None).await
}

async fn the_etag_goes_back_and_304_keeps_the_flags(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    let loaded = rig.0.status().last_update;
    rig.0.refresh().await?;
    let requests = server.requests(Poll);
    same!(requests[0].header("if-none-match"), None);
    let mark = if format == Format::FeatureHub { "" } else { "W/" };
    same!(requests[1].header("if-none-match"), Some(&*format!("{mark}{}", server.flags().etag())));
    same!((rig.value("a"), rig.state()), (Some(1), State::Ready));
    ensure!(rig.0.status().last_update > loaded, "the 304 did not confirm the flags");
    Ok(())
}

async fn statuses_400_500_and_503_keep_the_flags_and_are_retried(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let statuses = [400, 500, 503];
    statuses.into_iter().for_each(|status| server.script(Poll, Reply::status(status)));
    let rig = Rig::ready(server.source().mode(Mode::Poll).interval(NEVER)).await?;
    for status in statuses {
        server.script(Poll, Reply::status(status));
        ensure!(rig.refresh_error().await?.to_string().contains(&status.to_string()));
        same!((rig.value("a"), rig.state()), (Some(1), State::Stale));
        rig.0.refresh().await?;
        same!(rig.state(), State::Ready);
    }
    Ok(())
}

async fn is_refused(server: &Server, rig: &Rig, reply: Reply) -> Result<()> {
    server.script(Poll, reply.header("etag", "\"bad\""));
    let error = rig.refresh_error().await?;
    same!((rig.value("a"), rig.state()), (Some(1), State::Stale));
    same!(rig.0.status().last_error, Some(error));
    rig.0.refresh().await?;
    let sent =
        server.requests(Poll).pop().and_then(|it| it.header("if-none-match").map(String::from));
    ensure!(sent.as_deref() != Some("\"bad\""), "the ETag of a bad answer was kept");
    Ok(())
}

async fn a_200_that_is_no_document_changes_nothing(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    let whole = server.flags().document(format).to_string();
    let other = if format == Format::Sentry { Format::Feat } else { Format::Sentry };
    let other = server.flags().document(other).to_string();
    let bodies = [
        "<html>Sign in</html>",
        r#"{"error":"x"}"#,
        r#"{"error":{"code":7}}"#,
        "{}",
        "[]",
        "null",
        "",
        r#"{"features":null}"#,
        r#"[{"error":"x"}]"#,
        &whole[..whole.len() - 1],
        &other,
    ];
    for body in bodies {
        is_refused(&server, &rig, Reply::usual().body(body))
            .await
            .map_err(|e| e.context(body.to_owned()))?;
    }
    is_refused(&server, &rig, Reply::usual().body(whole).cut()).await
}

async fn a_payload_that_does_not_decrypt_changes_nothing(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let source = server.source().mode(Mode::Poll).decryption_key("AAAAAAAAAAAAAAAAAAAAAA==");
    let rig = Rig::ready(source).await?;
    let sealed = json!({"features": {}, "encryptedFeatures": "AAAAAAAAAAAAAAAAAAAAAA==.AAAAAAAAAAAAAAAAAAAAAA=="});
    is_refused(&server, &rig, Reply::usual().body(sealed.to_string())).await
}

async fn an_older_document_is_ignored(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    let old = server.flags().document(format);
    server.set("a", 2);
    rig.0.refresh().await?;
    server.script(Poll, Reply::usual().body(old.to_string()));
    rig.0.refresh().await?;
    same!(rig.value("a"), Some(2));
    Ok(())
}

async fn interval_is(
    format: Format,
    chosen: Option<u64>,
    max_age: u64,
    expected: u64,
) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(
        Poll,
        Reply::usual().header("cache-control", format!("s-maxage=1, Max-Age={max_age}")),
    );
    let mut source = server.source().mode(Mode::Poll);
    if let Some(seconds) = chosen {
        source = source.interval(Duration::from_secs(seconds));
    }
    let _rig = Rig::ready(source).await?;
    next_request_after(&server, Poll, expected).await
}

async fn the_default_interval_holds_and_max_age_0_is_ignored(format: Format) -> Result<()> {
    let seconds = if matches!(format, Format::GrowthBook | Format::Sentry) { 60 } else { 30 };
    interval_is(format, None, 0, seconds).await
}

async fn max_age_sets_the_interval(format: Format) -> Result<()> {
    interval_is(format, None, 200, 200).await
}

async fn a_chosen_interval_yields_only_to_featurehubs_max_age(format: Format) -> Result<()> {
    interval_is(format, Some(100), 200, if format == Format::FeatureHub { 200 } else { 100 }).await
}

async fn retry_after_is_honoured(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(Poll, Reply::status(429).header("retry-after", "120"));
    let rig = Rig::new(server.source().mode(Mode::Poll))?;
    rig.error().await?;
    next_request_after(&server, Poll, 120).await
}

async fn passive_mode_polls_only_after_a_read(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Passive).await?;
    server.set("a", 2);
    same!(rig.value("a"), Some(1));
    skip(NEVER * 3).await;
    // Another client's whole poll gives an eager one the time to show itself.
    drop(Rig::ready(server.source().mode(Mode::Poll)).await?);
    same!(server.requests(Poll).len(), 2);
    same!(rig.value("a"), Some(1));
    rig.sees("a", 2).await
}

async fn makes_no_more_requests(server: &Server, rig: &Rig) -> Result<()> {
    skip(NEVER * 2).await;
    rig.refresh_error().await?;
    drop(Rig::ready(server.source().mode(Mode::Poll)).await?);
    same!(server.requests(Poll).len(), 2);
    Ok(())
}

async fn status_236_applies_and_stops(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(Poll, Reply::usual().with_status(236));
    let rig = Rig::new(server.source().mode(Mode::Poll))?;
    rig.0.wait_ready(PATIENCE).await?;
    same!((rig.value("a"), rig.state()), (Some(1), State::Stopped));
    makes_no_more_requests(&server, &rig).await
}

async fn status_404_stops_for_good(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    server.script(Poll, Reply::status(404));
    let rig = Rig::new(server.source().mode(Mode::Poll))?;
    same!(rig.0.wait_ready(NEVER).await.map_err(|error| error.kind()), Err(ErrorKind::Refused));
    same!(rig.state(), State::Failed);
    makes_no_more_requests(&server, &rig).await
}

async fn an_environment_without_features_deletes_nothing(format: Format) -> Result<()> {
    let (server, rig) = Rig::start(format, Mode::Poll).await?;
    is_refused(&server, &rig, Reply::usual().body(r#"[{"id":"env"}]"#)).await?;
    is_refused(&server, &rig, Reply::usual().body(r#"[{"id":"env","features":null}]"#)).await?;
    server.remove("a");
    rig.0.refresh().await?;
    same!(rig.value("a"), None);
    Ok(())
}

async fn several_keys_get_a_request_each(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let second = json!([{"id": "two", "features": [
        {"id": "x", "key": "a", "version": 9, "type": "NUMBER", "value": 9},
        {"id": "y", "key": "b", "version": 1, "type": "NUMBER", "value": 7},
    ]}]);
    server.script(Poll, Reply::usual());
    server.script(Poll, Reply::usual().body(second.to_string()).header("etag", "two"));
    let rig = Rig::ready(server.source().additional_key(format!("env/{SECRET}*two"))).await?;
    same!((rig.value("a"), rig.value("b")), (Some(1), Some(7)));

    for (value, unchanged) in [(2, Reply::status(304)), (3, Reply::status(503))] {
        server.set("a", value);
        server.script(Poll, Reply::usual());
        server.script(Poll, unchanged);
        same!(rig.0.refresh().await.is_ok(), value == 2);
        same!((rig.value("a"), rig.value("b")), (Some(value), Some(7)));
    }
    let request = server.request(Poll, 3).await?;
    same!(request.line, format!("GET /features/?apiKey=env%2F{SECRET}*two&contextSha=0"));
    same!(request.header("if-none-match"), Some("two"));
    Ok(())
}

async fn a_dead_key_does_not_stop_the_others(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::new(server.source().additional_key("gone*key"))?;
    ensure!(rig.error().await?.to_string().starts_with("key 2: "));
    server.set("a", 2);
    rig.0.refresh().await?;
    same!((rig.value("a"), server.requests(Poll).len(), rig.state()), (Some(2), 3, State::Stale));
    Ok(())
}

async fn the_dsn_gives_the_path_and_the_auth_header(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let _rig = Rig::new(Source::sentry(server.url().replace("/42", "/relay/7")).http(quick()))?;
    let request = server.request(Poll, 0).await?;
    same!(request.line, "POST /relay/api/7/feature-flags/");
    let client = request.header("user-agent").unwrap_or_default();
    let auth =
        format!("Sentry sentry_version=7, sentry_client={client}, sentry_key={}", server.key());
    same!(request.header("x-sentry-auth"), Some(&*auth));
    ensure!(
        client.starts_with("flag-sdk/") && Rig::new(server.source().mode(Mode::Stream)).is_err()
    );
    Ok(())
}

async fn status_404_means_no_datafile_yet(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    (0..3).for_each(|_| server.script(Poll, Reply::status(404)));
    Rig::ready(server.source().mode(Mode::Poll)).await?.sees("a", 1).await
}

async fn plain_http_is_refused_except_on_loopback(_: Format) -> Result<()> {
    // A connector checks the URL without using it.
    let accepts =
        |url| transport_poll::Connector::new(Endpoint::feat("key").url(url), quick()).is_ok();
    let urls =
        ["http://flags.invalid", "http://localhost.invalid", "http://localhost", "http://[::1]"];
    same!(urls.map(accepts), [false, false, true, true]);
    Ok(())
}
