//! Applying updates, and their way from a server.

use std::time::Instant;

use anyhow::{Context, Result};
use conformance::redis::RedisServer;
use conformance::server::{PATIENCE, Reply, Route, Server, event};
use conformance::workloads::{bulk, document};
use flag_sdk::flag_repo::{Applied, MemoryRepository};
use flag_sdk::{
    Client, FlagSet, Format, Mode, Redis, Repository, Source, TestFlags, Topic, Update, Value,
};
use serde_json::json;

use crate::loading::with_tests;
use crate::report::{Targets, aim, row, table};
use crate::timing::{Samples, once, rounds};

pub fn one_flag(targets: &mut Targets) -> Result<()> {
    table("Changing one flag of 5,000", &["Update", "Time, in ms", "Percent of a full load"]);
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
        let [change, load] = rounds([change, once(|| FlagSet::parse(documents[0].as_bytes()))]);
        let percent = change.per(&load).map(|share| 100.0 * share);
        row(name, [&change.map(|time| time / 1e6), &percent]);
        // GrowthBook has no update for one flag: all of a payload has to be read to find it.
        if format != Format::GrowthBook {
            targets.at_most(&format!("{name}: percent of a load"), &percent, aim(5.0, 8.0));
        }
    }
    Ok(())
}

/// Nanoseconds from the server's write until the client has the value.
async fn pushes(bytes: usize, count: usize) -> Result<Samples> {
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
    Ok(Samples(times))
}

pub fn stream(targets: &mut Targets) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    table(
        "An event in 16 KiB chunks, from push to readable",
        &["MiB", "Time, in ms", "For each MiB"],
    );
    let mut rates = Vec::new();
    for size in [1, 2, 5, 10] {
        let time = runtime.block_on(pushes(size << 20, 15))?.map(|time| time / 1e6);
        let rate = time.map(|time| time / size as f64);
        row(&size.to_string(), [&time, &rate]);
        rates.push(rate);
    }
    targets.at_most("Each MiB of 10: times an event of 1", &rates[3].per(&rates[0]), aim(2.0, 3.0));
    let small = runtime.block_on(pushes(0, 2000))?;
    let [median, slow] = [0.5, 0.99].map(|share| small.quantile(share) / 1e3);
    println!(
        "\nA small event is readable {median:.0} µs after the push, and 99% of them within {slow:.0} µs."
    );
    Ok(())
}

/// The longest that a task on a single-threaded runtime waits while a document loads.
pub fn pause(targets: &mut Targets) -> Result<()> {
    let document = with_tests(3000, "$regex");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let longest = async || {
        let server = Server::start(Format::GrowthBook).await?;
        server.script(Route::Poll, Reply::usual().body(document.clone()));
        let client = Client::builder().source(server.source().mode(Mode::Poll)).build()?;
        let mut longest = 0.0_f64;
        while client.snapshots()[0].is_empty() {
            let start = Instant::now();
            tokio::task::yield_now().await;
            longest = longest.max(start.elapsed().as_secs_f64() * 1e3);
        }
        anyhow::Ok(longest)
    };
    let pauses = (0..9).map(|_| runtime.block_on(longest())).collect::<Result<_>>()?;
    targets.at_most("While 3,000 patterns load: the longest pause in ms", &Samples(pauses), 50.0);
    Ok(())
}

/// The time from a writer's change until each of 200 readers has it.
pub fn redis(targets: &mut Targets) -> Result<()> {
    targets.at_most("A change in 99% of 200 Redis readers: ms", &redis_changes(1, 31)?, 100.0);
    let large = redis_changes(10_000, 15)?;
    targets.at_most("A change of 1 MB in 99% of 200 Redis readers: ms", &large, 3000.0);
    Ok(())
}

/// The document has 100 flags, each with a value of `value_bytes`.
fn redis_changes(value_bytes: usize, changes: u32) -> Result<Samples> {
    let (server, flags) = (RedisServer::start()?, TestFlags::new());
    (0..100).for_each(|n| flags.set(format!("flag-{n}"), "x".repeat(value_bytes)));
    tokio::runtime::Runtime::new()?.block_on(async {
        let redis = || Redis::new(&server.url());
        let source = Source::from(&flags).publish_to(redis()?, "bench");
        let (_writer, mut readers) = (Client::builder().source(source).build()?, Vec::new());
        for _ in 0..200 {
            let reader = Client::builder().source(Source::redis(redis()?, "bench")).build()?;
            reader.wait_ready(PATIENCE).await?;
            readers.push((reader.subscribe(Topic::Flags), reader));
        }
        let mut times = Vec::new();
        for version in 1..=changes {
            let (start, mut round) = (Instant::now(), Vec::new());
            flags.set("flag-0", version);
            for (changes, reader) in &mut readers {
                while reader.get("flag-0", &Default::default()) != Some(version) {
                    changes.recv().await;
                }
                round.push(start.elapsed().as_secs_f64() * 1e3);
            }
            times.push(Samples(round).quantile(0.99));
        }
        anyhow::Ok(Samples(times))
    })
}
