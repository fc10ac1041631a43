//! Seeded schedules of restarts, snapshots and lagging sources, on a real Redis and in real time,
//! since the leases go by Redis's own clock.

use std::time::Instant;

use fastrand::Rng;

use super::*;

const STEPS: usize = 40;
const STEP: Duration = Duration::from_millis(500);
/// The bound that `docs/redis.md` states.
const AGREEMENT: Duration = Duration::from_secs(15);

/// A writer, and the value that its source has. The vendor's value only ever grows.
struct Writing {
    client: Client,
    repository: Arc<MemoryRepository>,
    value: u64,
}

struct Fleet {
    name: String,
    format: Format,
    redis: RedisServer,
    folder: tempfile::TempDir,
    latest: u64,
    writers: Vec<Writing>,
    /// Each with the value that it had at the last step.
    readers: Vec<(Client, Option<u64>)>,
    /// When a ready writer last had each value.
    confirmed: std::collections::HashMap<u64, Instant>,
}

impl Fleet {
    fn new_writer(&self, value: u64) -> Writing {
        let (client, repository) = writer_at(value, self.format, &self.redis.url());
        Writing { client, repository, value }
    }

    fn new_reader(&self, index: usize) -> Client {
        let builder = Client::builder().source(reading(&self.redis.url()));
        builder.cache_file(self.folder.path().join(index.to_string())).build().unwrap()
    }

    fn catch_up(&mut self, writer: usize) {
        self.writers[writer].value = self.latest;
        set(&self.writers[writer].repository, self.latest, self.format);
    }

    fn fault(&mut self, random: &mut Rng) {
        let (writer, reader) =
            (random.usize(..self.writers.len()), random.usize(..self.readers.len()));
        match random.u8(..12) {
            0..=2 => {
                self.latest += 1;
                self.catch_up(writer);
            }
            3 => self.catch_up(writer),
            4 | 5 => interrupt(&self.writers[writer].repository),
            6 => self.writers[writer] = self.new_writer(self.writers[writer].value),
            7 | 8 => drop(self.redis.run("SAVE").unwrap()),
            9 | 10 => self.redis.restart().unwrap(),
            _ => {
                let (old, seen) = self.readers.remove(reader);
                drop(old);
                self.readers.insert(reader, (self.new_reader(reader), seen));
            }
        }
    }

    fn check(&mut self) {
        for writer in self.writers.iter().filter(|it| it.client.status().state == State::Ready) {
            writer.repository.report(Report::Confirmed);
            self.confirmed.insert(writer.value, Instant::now());
        }
        for (reader, seen) in &mut self.readers {
            let value = number(reader, "a");
            // A confirmation lasts five seconds, and a step can be late.
            let is_confirmed = value
                .and_then(|it| self.confirmed.get(&it))
                .is_some_and(|at| at.elapsed().as_secs() < 8);
            assert!(
                value >= *seen || is_confirmed,
                "{}: a reader went from {seen:?} to {value:?}",
                self.name
            );
            *seen = value;
        }
    }

    fn agrees(&self) -> bool {
        self.readers.iter().all(|(reader, seen)| {
            *seen == Some(self.latest) && reader.status().state == State::Ready
        })
    }
}

async fn simulate(format: Format, seed: u64) {
    let mut fleet = Fleet {
        name: format!("{format}, seed {seed}"),
        format,
        redis: RedisServer::start().unwrap(),
        folder: tempfile::tempdir().unwrap(),
        latest: 1,
        writers: Vec::new(),
        readers: Vec::new(),
        confirmed: Default::default(),
    };
    fleet.writers = (0..3).map(|_| fleet.new_writer(1)).collect();
    fleet.readers = (0..3).map(|index| (fleet.new_reader(index), None)).collect();
    let mut random = Rng::with_seed(seed);
    for _ in 0..STEPS {
        tokio::time::sleep(STEP).await;
        fleet.check();
        fleet.fault(&mut random);
    }
    (0..3).for_each(|writer| fleet.catch_up(writer));
    let calm = Instant::now();
    while !fleet.agrees() {
        assert!(
            calm.elapsed() < AGREEMENT,
            "{}: {:?} for {}",
            fleet.name,
            fleet.readers,
            fleet.latest
        );
        tokio::time::sleep(STEP).await;
        fleet.check();
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn no_reader_goes_back_unconfirmed_and_all_agree_once_faults_stop() {
    let schedules = Format::ALL
        .iter()
        .zip(0..)
        .flat_map(|(&format, n)| (0..6).map(move |seed| simulate(format, n * 6 + seed)));
    futures_util::future::join_all(schedules).await;
}
