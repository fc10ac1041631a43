//! What the client adds to the core, alone and on two threads.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use conformance::workloads::{Workload, race};
use flag_sdk::flag_repo::MemoryRepository;
use flag_sdk::{Client, Context, FlagSet, Repository, Source, Update};

use crate::engines::Engine;
use crate::race::Runner;
use crate::timing::{figure, medians, over, quantile};
use crate::{Targets, row, table};

pub fn overhead(targets: &mut Targets) -> Result<()> {
    let document = FlagSet::document(&race(10_000));
    let core = Runner::new(FlagSet::load(&document)?);
    let builder = || Client::builder().source(Source::bytes(&*document));
    let (plain, tracking) = (builder().build()?, builder().on_exposure(|_| {}).build()?);
    table("The client, in ns", &["Workload", "`FlagSet`", "`Client::is_on`", "With `on_exposure`"]);
    for workload in Workload::ALL {
        let [plain, tracking] = [&plain, &tracking].map(|client| {
            over(&core.contexts, move |it| client.is_on(black_box(workload.key()), it))
        });
        let times @ [core, client, _] = medians([core.pass(workload), plain, tracking]);
        row(workload.key(), times.map(figure));
        let target = format!("the client within 15 ns or 25% of the core on {}", workload.key());
        targets.require(client - core <= (core / 4.0).max(15.0), target);
    }
    Ok(())
}

/// Millions of evaluations a second, over all `threads`.
fn throughput(threads: usize, contexts: &[Context], read: impl Fn(&Context) -> bool + Sync) -> f64 {
    let reader = || {
        let (start, mut count) = (Instant::now(), 0);
        while start.elapsed() < Duration::from_millis(300) {
            contexts.iter().for_each(|context| _ = black_box(read(context)));
            count += contexts.len();
        }
        count as f64 / start.elapsed().as_secs_f64() / 1e6
    };
    thread::scope(|scope| {
        let readers: Vec<_> = (0..threads).map(|_| scope.spawn(reader)).collect();
        readers.into_iter().map(|reader| reader.join().expect("a reader panicked")).sum()
    })
}

pub fn threads(targets: &mut Targets) -> Result<()> {
    let document = FlagSet::document(&race(10_000));
    let versions = [document.replacen("\"defaultValue\":true", "\"defaultValue\":1", 1), document];
    let (repository, core) =
        (Arc::new(MemoryRepository::new()), Runner::new(FlagSet::load(&versions[0])?));
    repository.apply(Update::document(&versions[1]))?;
    let client = Client::builder().source(Source::repository(repository.clone())).build()?;
    let (writing, done) = channel::<()>();
    let writer = thread::spawn(move || {
        let tick =
            |_: &_| done.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout);
        versions
            .iter()
            .cycle()
            .take_while(tick)
            .try_for_each(|it| repository.apply(Update::document(it)).map(drop))
    });

    let key = || black_box(Workload::Targeting.key());
    let mut samples = [const { Vec::new() }; 4];
    for _ in 0..9 {
        for threads in [1, 2] {
            samples[threads - 1]
                .push(throughput(threads, &core.contexts, |it| client.is_on(key(), it)));
            let unshared = |it: &Context| core.engine.evaluate(key(), it).is_on();
            samples[threads + 1].push(throughput(threads, &core.contexts, unshared));
        }
    }
    drop(writing);
    writer.join().expect("the writer panicked")?;

    let [one, two, core_one, core_two] = samples.map(|samples| quantile(samples, 0.5));
    let title = "Readers beside ten updates a second, in millions of evaluations a second";
    table(title, &["Through", "One thread", "Two threads", "Ratio"]);
    for (name, one, two) in
        [("`Client`", one, two), ("A `FlagSet` that never changes", core_one, core_two)]
    {
        row(name, [figure(one), figure(two), format!("{:.2}", two / one)]);
    }
    targets.require(two / one >= 1.8, "two readers at 1.8 times one");
    Ok(())
}
