//! Applying updates, and their way from a server.

use std::time::Instant;

use anyhow::{Context, Result};
use conformance::server::{PATIENCE, Reply, Route, Server, event};
use conformance::workloads::{bulk, document};
use flag_sdk::flag_repo::{Applied, MemoryRepository};
use flag_sdk::{Client, FlagSet, Format, Mode, Repository, Topic, Update, Value};
use serde_json::json;

use crate::timing::{figure, medians, once, quantile};
use crate::{Targets, row, table};

pub fn one_flag(targets: &mut Targets) -> Result<()> {
    table("Changing one flag of 5,000", &["Update", "Time, in ms", "Share of a full load"]);
    for (format, name) in [
        (Format::FeatureHub, "FeatureHub's `feature`"),
        (Format::Feat, "feat's `patch`"),
        (Format::GrowthBook, "GrowthBook's whole payload"),
    ] {
        let (mut flags, repository) = (bulk(5000), MemoryRepository::new());
        let first = document(format, &flags);
        flags[1].domain = "changed.example".to_owned();
        let documents = [document(format, &flags), first];
        repository.apply(Update::document(&documents[1]))?;
        let key = &*flags[1].key;
        let definition = |document: &String| -> Result<Value> {
            let flags = FlagSet::parse(document.as_bytes())?;
            Ok(serde_json::from_str(flags.flag(key).context("no such flag")?.source())?)
        };
        let (definitions, mut round) =
            ([definition(&documents[0])?, definition(&documents[1])?], 0);
        let change = once(|| {
            let (turn, definition) = (round % 2, &definitions[round % 2]);
            round += 1;
            let patch = || json!({"from": round, "to": round + 1, "flags": {key: definition}});
            let applied = match format {
                Format::FeatureHub => repository.apply(Update::feature(&definition.to_string())),
                Format::Feat => repository.apply(Update::patch(&patch().to_string())),
                _ => repository.apply(Update::document(&documents[turn])),
            };
            assert!(
                matches!(&applied, Ok(Applied::Changed(flags)) if flags.len() == 1),
                "{applied:?}"
            );
        });
        let [change, load] = medians([change, once(|| FlagSet::parse(documents[0].as_bytes()))]);
        row(name, [format!("{:.2}", change / 1e6), format!("{:.1}%", 100.0 * change / load)]);
        // GrowthBook has no update for one flag: all of a payload has to be read to find it.
        targets.require(
            format == Format::GrowthBook || change < load / 20.0,
            format!("{name} under 5%"),
        );
    }
    Ok(())
}

/// Nanoseconds from the server's write until the client has the value.
async fn pushes(bytes: usize, count: usize) -> Result<Vec<f64>> {
    let server = Server::start(Format::FeatureHub).await?;
    let client = Client::builder().source(server.source().mode(Mode::Stream)).build()?;
    client.wait_ready(PATIENCE).await?;
    let (mut changes, mut times) = (client.subscribe(Topic::Flags), Vec::new());
    for version in 0..count {
        let value = version.to_string() + &" ".repeat(bytes);
        let feature =
            json!({"id": "1", "key": "f", "version": version, "type": "STRING", "value": value});
        let event = event("feature", feature);
        let start = Instant::now();
        event.chunks(16 << 10).for_each(|chunk| server.send(chunk));
        changes.recv().await;
        let arrived =
            client.evaluate("f", &Default::default(), |it| it.value().as_str().map(str::len));
        times.push(start.elapsed().as_nanos() as f64);
        assert_eq!(arrived, Some(value.len()));
    }
    Ok(times)
}

pub fn stream(targets: &mut Targets) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    table(
        "An event in 16 KiB chunks, from push to readable",
        &["MiB", "Time, in ms", "For each MiB"],
    );
    let mut rates = Vec::new();
    for size in [1, 2, 5, 10] {
        let time = quantile(runtime.block_on(pushes(size << 20, 15))?, 0.5) / 1e6;
        row(&size.to_string(), [figure(time), figure(time / size as f64)]);
        rates.push(time / size as f64);
    }
    targets.require(rates[3] <= 2.0 * rates[0], "time linear in an event's size");
    let small = runtime.block_on(pushes(0, 2000))?;
    let [median, slow] = [0.5, 0.99].map(|share| quantile(small.clone(), share) / 1e3);
    println!(
        "\nA small event is readable {median:.0} µs after the push, and 99% of them within {slow:.0} µs."
    );
    Ok(())
}

/// The longest that a task on a single-threaded runtime waits while a document loads.
pub fn pause(targets: &mut Targets) -> Result<()> {
    let flag = |n| json!({"rules": [{"condition": {"a": {"$regex": format!("^\\w+@t{n}\\.(com|org)$")}}, "force": 1}]});
    let document =
        json!({"features": Value::from_iter((0..3000).map(|n| (format!("f{n}"), flag(n))))});
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let longest = runtime.block_on(async {
        let server = Server::start(Format::GrowthBook).await?;
        server.script(Route::Poll, Reply::usual().body(document.to_string()));
        let client = Client::builder().source(server.source().mode(Mode::Poll)).build()?;
        let mut longest = 0.0_f64;
        while client.snapshots()[0].is_empty() {
            let start = Instant::now();
            tokio::task::yield_now().await;
            longest = longest.max(start.elapsed().as_secs_f64() * 1e3);
        }
        anyhow::Ok(longest)
    })?;
    println!("\nWhile 3,000 patterns load, one thread pauses for at most {longest:.1} ms.");
    targets.require(longest < 50.0, "a pause under 50 ms");
    Ok(())
}
