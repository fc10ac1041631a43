//! What the client adds to the core, alone and on two threads.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use conformance::workloads::{Workload, race};
use flag_sdk::delivery::Delivery;
use flag_sdk::flag_repo::MemoryRepository;
use flag_sdk::{Client, Context, FlagSet, Repository, Source, Update};

use crate::engines::Engine;
use crate::race::Runner;
use crate::report::{Targets, aim, row, table};
use crate::timing::{Samples, over, rounds};

/// The telemetry features are compiled in, and switched off.
pub fn overhead(targets: &mut Targets) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let (document, _entered) = (FlagSet::document(&race(10_000)), runtime.enter());
    let core = Runner::new(FlagSet::load(&document)?);
    let builder = || Client::builder().source(Source::bytes(&*document));
    let clients = [
        builder().build()?,
        builder().on_exposure(|_| {}).build()?,
        builder().deliver(Delivery::new(bench::Discard)).build()?,
    ];
    let columns =
        ["Workload", "`FlagSet`", "`Client::is_on`", "With `on_exposure`", "With a queue"];
    table("The client, in ns", &columns);
    for workload in Workload::ALL {
        let key = workload.key();
        let [plain, tracking, queued] = clients
            .each_ref()
            .map(|client| over(&core.contexts, move |it| client.is_on(black_box(key), it)));
        let times @ [core, plain, tracking, queued] =
            &rounds([core.pass(workload), plain, tracking, queued]);
        row(key, times);
        targets.at_most(
            &format!("{key}: ns that the client adds"),
            &plain.less(core),
            aim(15.0, 35.0),
        );
        if workload == Workload::Experiment {
            targets.at_most(
                "A known exposure: ns that the queue adds",
                &queued.less(tracking),
                aim(10.0, 30.0),
            );
        }
    }
    Ok(())
}

/// Millions of evaluations a second, over all `threads`.
fn throughput(threads: usize, contexts: &[Context], read: impl Fn(&Context) -> bool + Sync) -> f64 {
    let reader = || {
        let (start, mut count) = (Instant::now(), 0);
        while start.elapsed() < Duration::from_millis(100) {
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
    let rate = |threads| throughput(threads, &core.contexts, |it| client.is_on(key(), it));
    let unshared =
        |threads| throughput(threads, &core.contexts, |it| core.engine.evaluate(key(), it).is_on());
    let turns: Vec<_> = (0..21).map(|_| [rate(1), rate(2), unshared(1), unshared(2)]).collect();
    drop(writing);
    writer.join().expect("the writer panicked")?;

    let [one, two, core_one, core_two] =
        &[0, 1, 2, 3].map(|n| Samples(turns.iter().map(|it| it[n]).collect()));
    let title = "Readers beside ten updates a second, in millions of evaluations a second";
    table(title, &["Through", "One thread", "Two threads", "Ratio"]);
    for (name, one, two) in
        [("`Client`", one, two), ("A `FlagSet` that never changes", core_one, core_two)]
    {
        row(name, [one, two, &two.per(one)]);
    }
    // Whatever else runs takes its time from one of the readers, so both sides must bear that.
    let share = two.per(one).per(&core_two.per(core_one));
    targets.at_least("Two readers: share of an unchanging set's scaling", &share, aim(0.75, 0.6));
    Ok(())
}
