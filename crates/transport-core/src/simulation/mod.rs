//! Seeded schedules of faults against the state machine and the Redis writer's rules, on a
//! simulated clock and network.

mod network;
mod process;
mod redis;
#[allow(dead_code, reason = "the reader's part is not simulated")]
#[path = "../../../transport-redis/src/rules/mod.rs"]
mod redis_rules;
mod vendor;
mod world;

use std::time::Duration;

use flag_core::Format;
use flag_repo::Rollback;

use self::world::World;

/// Gives what went wrong in the first schedule that fails, after all that happened in it.
fn first_failure(format: Format, schedules: u64, wait: Duration) -> Option<String> {
    let seed = (0..schedules).find(|seed| World::new(format, *seed, wait).run().is_err())?;
    World::new(format, seed, wait).with_log().run().err()
}

fn simulate(schedules: u64) {
    std::thread::scope(|scope| {
        for &format in Format::ALL {
            scope.spawn(move || {
                if let Some(failure) = first_failure(format, schedules, Rollback::USUAL_WAIT) {
                    panic!("{failure}");
                }
            });
        }
    });
}

#[test]
fn a_few_schedules_keep_the_guarantees() {
    simulate(200);
}

#[test]
#[ignore = "takes minutes in a debug build"]
fn ten_thousand_schedules_for_each_vendor_keep_the_guarantees() {
    simulate(10_000);
}

#[test]
fn a_cache_of_a_minute_undoes_a_change_if_the_wait_is_thirty_seconds() {
    for format in [Format::GrowthBook, Format::FeatureHub, Format::Feat] {
        let goes_back = |seed| {
            let outcome =
                World::new(format, seed, Duration::from_secs(30)).with_only_a_cache().run();
            outcome.is_err_and(|failure| failure.contains("went back"))
        };
        assert!((0..10_000).any(goes_back), "{format}");
    }
}
