//! Seeded schedules of faults against the state machine, on a simulated clock and network.

mod vendor;
mod world;

use flag_core::Format;

fn simulate(schedules: u64) {
    std::thread::scope(|scope| {
        for &format in Format::ALL {
            scope.spawn(move || {
                (0..schedules).for_each(|seed| world::World::new(format, seed).run());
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
