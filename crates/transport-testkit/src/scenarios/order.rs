//! Changes are delivered in the order in which they were published.

use std::time::Duration;

use flag_repo::State;
use tokio::time::sleep;

use crate::documents::document;
use crate::rig::{Rig, Step};

/// The time between the changes of each burst, in milliseconds. A queue goes wrong when changes
/// come together, and tasks that race go wrong when they come a little apart.
const PAUSES: [u64; 4] = [0, 1, 5, 20];
const BURST: u8 = 12;

pub(super) async fn run(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    // Where documents have no versions, no transport can order a fetch against the pushes that are
    // on their way. So the first fetches get time to end, and a change puts off the next.
    sleep(rig.kit.watch_time).await;
    let mut version = 2;
    rig.publish(version).await?;
    rig.reaches(version, State::Ready).await?;

    for pause in PAUSES.map(Duration::from_millis) {
        for _ in 0..BURST {
            version += 1;
            rig.publish_text(&short_or_long(rig, version)).await?;
            if !pause.is_zero() {
                sleep(pause).await;
            }
        }
        let is_over = || in_order(rig).is_err() || rig.value("a") == Some(version);
        rig.until(&format!("version {version}"), is_over).await?;
        in_order(rig)?;
    }
    sleep(rig.kit.watch_time).await;
    in_order(rig)
}

/// The lengths alternate, since a short document can overtake a long one.
fn short_or_long(rig: &Rig<'_>, version: u8) -> String {
    let keys = ["a", "b", "c", "d", "e", "f", "g", "h"];
    document(rig.kit.format, version, if version.is_multiple_of(2) { &keys[..1] } else { &keys })
}

fn in_order(rig: &Rig<'_>) -> Step {
    match &rig.repository.notes().disorder {
        Some(disorder) => Err(format!("expected the versions to rise, but {disorder}")),
        None => Ok(()),
    }
}
