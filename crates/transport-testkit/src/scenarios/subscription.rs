//! A subscription brings every change, on a twin of the transport that makes no polls.
//!
//! Only values are checked, since the state can depend on polls.

use std::ops::RangeInclusive;

use tokio::time::sleep;

use crate::rig::{Rig, Step};

pub(super) async fn run(rig: &mut Rig<'_>) -> Step {
    rig.publish(1).await?;
    let Some(twin) = rig.new_transport().await?.without_polls() else { return Ok(()) };
    let end = rig.run(twin.into());
    tokio::select! {
        biased;
        // A twin that has no subscription says so by ending without an error.
        Ok(Ok(())) = end => Ok(()),
        outcome = follows_without_polls(rig) => outcome,
    }
}

async fn follows_without_polls(rig: &Rig<'_>) -> Step {
    arrives(rig, 1, "at the start").await?;
    // These leave no time for a subscription that is not yet in place.
    each_arrives(rig, 2..=5, "straight after the load").await?;
    sleep(rig.kit.watch_time).await;
    each_arrives(rig, 6..=7, "after a quiet spell").await?;
    has_not_ended_early(rig)?;

    rig.set_broken(true).await?;
    sleep(rig.kit.watch_time).await;
    rig.set_broken(false).await?;
    each_arrives(rig, 8..=9, "after an outage").await?;
    // Streams may end in an outage, and by now the last of those has been reported.
    rig.repository.notes().early_end = None;
    each_arrives(rig, 10..=12, "after an outage").await?;
    has_not_ended_early(rig)
}

async fn each_arrives(rig: &Rig<'_>, versions: RangeInclusive<u8>, when: &str) -> Step {
    for version in versions {
        rig.publish(version).await?;
        arrives(rig, version, when).await?;
    }
    Ok(())
}

async fn arrives(rig: &Rig<'_>, version: u8, when: &str) -> Step {
    let expected = format!("version {version} to arrive without polls {when}");
    rig.until(&expected, || rig.value("a") == Some(version)).await
}

fn has_not_ended_early(rig: &Rig<'_>) -> Step {
    match &rig.repository.notes().early_end {
        Some(how) => {
            Err(format!("expected the subscription to last while all was well, but {how}"))
        }
        None => Ok(()),
    }
}
