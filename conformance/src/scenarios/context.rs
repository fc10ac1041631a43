//! Servers that evaluate the flags themselves, and FeatureHub's test API.

use std::sync::Arc;

use anyhow::{Result, ensure};
use flag_sdk::{Client, Context, FeatureChange, Format, Mode, Source, TestClient, TestOutcome};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::sync::Notify;

use super::rig::{NEVER, Rig, same};
use super::{FEATUREHUB, GROWTHBOOK, list};
use crate::server::Route::{Poll, Stream};
use crate::server::{Reply, SECRET, Server, quick};

list! {
    &[Format::GrowthBook, Format::FeatureHub] => a_new_context_drops_the_etag_and_gets_its_own_flags,
        a_late_answer_for_the_previous_context_is_discarded, the_stream_follows_the_context,
        local_evaluation_sends_no_context;
    FEATUREHUB => the_header_is_sorted_joined_by_commas_and_encoded, an_empty_context_sends_no_header, the_user_is_among_the_first_30_attributes,
        the_test_api_has_an_outcome_for_each_status;
    GROWTHBOOK => remote_evaluation_posts_attributes_and_forced_values;
}

fn remote(server: &Server, format: Format, context: Context) -> Source {
    let source = match format {
        Format::GrowthBook => server.source().remote_evaluation(),
        _ => Source::featurehub(server.url(), format!("env/{SECRET}")).http(quick()),
    };
    source.context(context).mode(Mode::Poll).interval(NEVER)
}

fn seat(seat: u64) -> Context {
    Context::new("user").with("seat", seat)
}

async fn a_new_context_drops_the_etag_and_gets_its_own_flags(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(remote(&server, format, seat(1))).await?;
    same!(rig.value("seat"), Some(1));
    rig.0.set_context(&seat(2)).await?;
    same!(rig.value("seat"), Some(2));
    same!(server.request(Poll, 1).await?.header("if-none-match"), None);
    Ok(())
}

async fn a_late_answer_for_the_previous_context_is_discarded(format: Format) -> Result<()> {
    for mode in [Mode::Poll, Mode::Stream] {
        let server = Server::start(format).await?;
        let rig = Rig::ready(remote(&server, format, seat(1)).mode(mode)).await?;
        let (gate, polls) = (Arc::new(Notify::new()), server.requests(Poll).len());
        server.script(Poll, Reply::usual().held(&gate));
        let overtake = async {
            server.request(Poll, polls).await?;
            rig.0.set_context(&seat(2)).await?;
            rig.sees("seat", 2).await?;
            let changes = rig.0.subscribe(flag_sdk::Topic::Flags);
            gate.notify_one();
            Ok(changes)
        };
        let (mut changes, ()) =
            tokio::try_join!(overtake, async { anyhow::Ok(rig.0.refresh().await?) })?;
        ensure!(rig.value("seat") == Some(2) && changes.try_recv().is_none(), "it was applied");
    }
    Ok(())
}

async fn the_stream_follows_the_context(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(remote(&server, format, seat(1)).mode(Mode::Stream)).await?;
    rig.0.set_context(&seat(2)).await?;
    same!(server.request(Stream, 1).await?.header("last-event-id"), None);
    rig.sees("seat", 2).await?;
    server.set("a", 2);
    rig.sees("a", 2).await?;
    same!(rig.value("seat"), Some(2));
    Ok(())
}

async fn local_evaluation_sends_no_context(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let rig = Rig::ready(server.source().context(seat(1)).mode(Mode::Poll)).await?;
    ensure!(rig.value("seat").is_none() && rig.0.set_context(&seat(2)).await.is_err());
    Ok(())
}

async fn the_header_is_sorted_joined_by_commas_and_encoded(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let context = Context::new("u=1")
        .with("teams", ["core", "on call"])
        .with("city", "São\r\nPaulo")
        .with("beta", false)
        .with("nothing", Value::Null);
    let _rig = Rig::ready(remote(&server, format, context)).await?;
    let header = "beta=false,city=S%C3%A3o%0D%0APaulo,teams=core%2Con%20call,userkey=u%3D1";
    let (request, sha) = (server.request(Poll, 0).await?, hex::encode(Sha256::digest(header)));
    same!(request.header("x-featurehub"), Some(header));
    same!(request.line, format!("GET /features/?apiKey=env%2F{SECRET}&contextSha={sha}"));
    Ok(())
}

async fn an_empty_context_sends_no_header(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let _rig = Rig::ready(remote(&server, format, Context::default())).await?;
    let request = server.request(Poll, 0).await?;
    ensure!(request.header("x-featurehub").is_none() && request.line.ends_with("&contextSha=0"));
    Ok(())
}

async fn the_user_is_among_the_first_30_attributes(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let context = (0..40).fold(Context::new("u").session("s"), |it, n| it.with(format!("a{n}"), n));
    let _rig = Rig::ready(remote(&server, format, context)).await?;
    let request = server.request(Poll, 0).await?;
    let pairs: Vec<_> = request.header("x-featurehub").unwrap_or_default().split(',').collect();
    same!((pairs.len(), &pairs[28..]), (30, &["session=s", "userkey=u"][..]));
    Ok(())
}

async fn remote_evaluation_posts_attributes_and_forced_values(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let _client = Client::builder()
        .source(remote(&server, format, seat(1)))
        .attributes(Context::default().with("region", "eu"))
        .inputs(|it| it.force_variation("test", 1).force_value("banner", "on").url("/cart"))
        .build()?;
    let body: Value = serde_json::from_str(&server.request(Poll, 0).await?.body)?;
    same!(
        body,
        json!({"attributes": {"id": "user", "seat": 1, "region": "eu"}, "url": "/cart",
               "forcedVariations": {"test": 1}, "forcedFeatures": [["banner", "on"]]})
    );
    Ok(())
}

async fn the_test_api_has_an_outcome_for_each_status(format: Format) -> Result<()> {
    let server = Server::start(format).await?;
    let client = TestClient::new(server.endpoint(), quick())?;
    for (status, outcome) in [
        (201, Some(TestOutcome::Changed)),
        (200, Some(TestOutcome::Changed)),
        (202, Some(TestOutcome::Unchanged)),
        (400, Some(TestOutcome::Malformed)),
        (403, Some(TestOutcome::NotAllowed)),
        (404, Some(TestOutcome::Unknown)),
        (412, Some(TestOutcome::Locked)),
        (500, None),
    ] {
        server.script(Poll, Reply::status(status));
        let change = FeatureChange::new().lock(false);
        let change = if status == 201 { change.value(json!({"n": 1})) } else { change };
        same!(client.update("a/b", change).await.ok(), outcome);
    }
    let requests = server.requests(Poll);
    same!(requests[0].line, format!("PUT /features/{}/a%2Fb", server.key()));
    same!(requests[0].body, r#"{"value":"{\"n\":1}","updateValue":true,"lock":false}"#);
    same!(requests[1].body, r#"{"updateValue":false,"lock":false}"#);
    Ok(())
}
