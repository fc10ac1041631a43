//! The server under `wrk`, beside an axum route that returns a fixed body.

use std::process;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::{Router, routing::post};
use conformance::http::ask;
use conformance::workloads::{bulk, document, users};
use flag_sdk::delivery::Delivery;
use flag_sdk::flag_repo::MemoryRepository;
use flag_sdk::{Client, Format, Repository, Source, Update};
use flag_server::Server;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::report::{Targets, aim, row, table};
use crate::timing::Samples;
use crate::wrk::wrk;

const ROUNDS: usize = 31;

pub fn load(targets: &mut Targets) -> Result<()> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let (mut flags, _entered) = (bulk(1000), runtime.enter());
    let (first, repository) =
        (document(Format::GrowthBook, &flags), Arc::new(MemoryRepository::new()));
    repository.apply(Update::document(&first))?;
    let client = Client::builder().source(Source::repository(repository.clone()));
    let client = client.deliver(Delivery::new(bench::Discard)).build()?;
    let listen = || {
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0"))?;
        anyhow::Ok((listener.local_addr()?, listener))
    };
    let ((ours, listener), (fixed, other)) = (listen()?, listen()?);
    runtime.spawn(Server::new(client).serve(listener, std::future::pending()));

    let (path, user) = (format!("/ofrep/v1/evaluate/flags/{}", flags[3].key), &users()[0]);
    let body = format!(r#"{{"context":{}}}"#, user.json());
    let answer = runtime.block_on(ask(ours, &format!("POST {path}"), &[], &body))?;
    ensure!(answer.json()["reason"] == "SPLIT", "no experiment: {answer:?}");
    let answer = ([("content-type", "application/json")], &*answer.body.leak());
    let router = Router::new().route(&path, post(move || async move { answer }));
    runtime.spawn(axum::serve(other, router).into_future());

    let one_user = format!("wrk.method, wrk.path, wrk.body = 'POST', '{path}', '{body}'\n");
    let round = |_| Ok([wrk(fixed, &one_user, 1)?, wrk(ours, &one_user, 1)?]);
    let rounds = (0..ROUNDS).map(round).collect::<Result<Vec<_>>>()?;
    let [fixed, single] = &[0, 1].map(|side| {
        [0, 1].map(|figure| Samples(rounds.iter().map(|it| it[side][figure]).collect()))
    });
    table("The server", &["Route", "Requests a second", "99th percentile, in µs"]);
    row("A fixed body", fixed);
    row("A single evaluation", single);
    let share = single[0].per(&fixed[0]);
    targets.at_least("A single evaluation: share of a fixed body's rate", &share, aim(0.8, 0.6));

    all_flags_at_once(&runtime, &body, targets)?;

    flags[1].domain = "changed.example".to_owned();
    let (versions, updated) = ([document(Format::GrowthBook, &flags), first], repository.clone());
    runtime.spawn(async move {
        for version in versions.iter().cycle() {
            updated.apply(Update::document(version)).expect("the document loads");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    });
    let (before, after) = body.split_once(&user.id).context("the user has no id")?;
    let (mut held, version) = (Vec::new(), repository.status().updates);
    for turn in 0..7 {
        let body = format!("'{before}{turn}-' .. math.random(1e9) .. '{after}'");
        let new_users =
            format!("function request() return wrk.format('POST', '{path}', nil, {body}) end\n");
        wrk(ours, &new_users, 10)?;
        held.push(bench::resident(process::id())?);
    }
    let (early, late, updates) = (held[0], held[6], repository.status().updates - version);
    println!(
        "\nA minute of new users and {updates} updates takes it from {early:.1} MB to {late:.1} MB."
    );
    targets.at_most(
        "Memory after a minute of load: times that before",
        &Samples(vec![late / early]),
        1.1,
    );
    Ok(())
}

fn all_flags_at_once(runtime: &Runtime, body: &str, targets: &mut Targets) -> Result<()> {
    const ROUTE: &str = "/ofrep/v1/evaluate/flags";
    let flags = bulk(350);
    let client =
        Client::builder().source(Source::bytes(document(Format::GrowthBook, &flags))).build()?;
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0"))?;
    let at = listener.local_addr()?;
    runtime.spawn(Server::new(client).serve(listener, std::future::pending()));

    let script =
        |path: &str| format!("wrk.method, wrk.path, wrk.body = 'POST', '{path}', '{body}'\n");
    let scripts = [
        script(&format!("{ROUTE}/{}", flags[3].key)),
        script(ROUTE),
        script(ROUTE) + "wrk.headers['accept-encoding'] = 'gzip'\n",
    ];
    let mut rates = [(); 3].map(|()| Samples(Vec::new()));
    for _ in 0..ROUNDS / 2 {
        for (script, rates) in scripts.iter().zip(&mut rates) {
            rates.0.push(wrk(at, script, 1)?[0]);
        }
    }
    let length = runtime.block_on(ask(at, &format!("POST {ROUTE}"), &[], body))?.body.len();
    table(&format!("350 flags, in {length} bytes"), &["", "Single", "Bulk", "Bulk in gzip"]);
    row("Requests a second", &rates);
    targets.at_most("A bulk answer, in single answers", &rates[0].per(&rates[1]), 5.0);
    Ok(())
}
