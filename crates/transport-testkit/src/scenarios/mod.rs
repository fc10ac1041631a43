//! One scenario for each guarantee.

mod large_documents;
mod order;
mod subscription;

use std::panic::AssertUnwindSafe;
use std::time::SystemTime;

use flag_repo::{ErrorKind, Repository, State, Update};
use futures_util::FutureExt;
use tokio::time::{sleep, timeout};

use crate::Guarantee;
use crate::documents::{UNREADABLE, document};
use crate::rig::{Rig, Step};
use crate::spy::SPIN_WINDOW;

pub(crate) async fn run(guarantee: Guarantee, rig: &mut Rig<'_>) -> Step {
    match guarantee {
        Guarantee::Loads => loads(rig).await,
        Guarantee::Follows => follows(rig).await,
        Guarantee::EndsOnTheLastChange => ends_on_the_last_change(rig).await,
        Guarantee::RefusesBadDocuments => refuses_bad_documents(rig).await,
        Guarantee::ShowsOutages => shows_outages(rig).await,
        Guarantee::CatchesUp => catches_up(rig).await,
        Guarantee::StartsDuringAnOutage => starts_during_an_outage(rig).await,
        Guarantee::KeepsTheNewerVersion => keeps_the_newer_version(rig).await,
        Guarantee::ReplacesTheCache => replaces_the_cache(rig).await,
        Guarantee::Refreshes => refreshes(rig).await,
        Guarantee::Stops => stops(rig).await,
        Guarantee::CarriesLargeDocuments => large_documents::run(rig).await,
        Guarantee::KeepsOrder => order::run(rig).await,
        Guarantee::BacksOff => backs_off(rig).await,
        Guarantee::Subscribes => subscription::run(rig).await,
    }
}

async fn loads(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    rig.stays(1, State::Ready).await
}

async fn follows(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    rig.publish_text(&document(rig.kit.format, 2, &["a", "b"])).await?;
    rig.until("the new flag", || rig.value("b") == Some(2)).await?;
    rig.publish(3).await?;
    rig.until("the deleted flag to go", || rig.value("b").is_none()).await?;
    rig.reaches(3, State::Ready).await
}

async fn ends_on_the_last_change(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    for version in 2..=20 {
        rig.publish(version).await?;
    }
    rig.reaches(20, State::Ready).await?;
    sleep(rig.kit.watch_time).await;
    rig.reaches(20, State::Ready).await
}

async fn refuses_bad_documents(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    rig.publish_text(UNREADABLE).await?;
    rig.reaches(1, State::Stale).await?;
    rig.stays(1, State::Stale).await?;
    rig.publish(2).await?;
    rig.reaches(2, State::Ready).await
}

async fn shows_outages(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    rig.set_broken(true).await?;
    rig.reaches(1, State::Stale).await?;
    rig.stays(1, State::Stale).await?;
    rig.set_broken(false).await?;
    rig.reaches(1, State::Ready).await
}

async fn catches_up(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    // The first outage is too short to notice, and the second is not.
    for version in [2, 3] {
        rig.set_broken(true).await?;
        rig.publish(version).await?;
        if version == 3 {
            sleep(rig.kit.watch_time).await;
        }
        rig.set_broken(false).await?;
        rig.reaches(version, State::Ready).await?;
    }
    Ok(())
}

async fn starts_during_an_outage(rig: &mut Rig<'_>) -> Step {
    rig.publish(1).await?;
    rig.set_broken(true).await?;
    rig.start().await?;
    sleep(rig.kit.watch_time).await;
    if rig.repository.status().state != State::NotReady {
        return Err(rig.found("it to be trying still"));
    }
    rig.set_broken(false).await?;
    rig.reaches(1, State::Ready).await
}

async fn keeps_the_newer_version(rig: &mut Rig<'_>) -> Step {
    rig.start_at(5).await?;
    rig.publish(4).await?;
    rig.reaches(5, State::Stale).await?;
    rig.stays(5, State::Stale).await?;
    rig.publish(6).await?;
    rig.reaches(6, State::Ready).await
}

async fn replaces_the_cache(rig: &mut Rig<'_>) -> Step {
    let cached = document(rig.kit.format, 9, &["a", "b"]);
    let update = Update::cached(&cached, SystemTime::UNIX_EPOCH);
    rig.repository.apply(update).map_err(|error| error.to_string())?;
    rig.start_at(1).await?;
    rig.until("the cached flag to go", || rig.value("b").is_none()).await
}

async fn refreshes(rig: &mut Rig<'_>) -> Step {
    let transport = rig.start_at(1).await?;
    let refresh = async || {
        // The spy unwinds a refresh that spins, and this one runs in the kit's own task.
        let refresh = AssertUnwindSafe(transport.refresh(&*rig.repository)).catch_unwind();
        let refreshed = timeout(rig.kit.patience, refresh).await;
        let refreshed = refreshed.map_err(|_| rig.found("the refresh to end"))?;
        refreshed.map_err(|_| "the refresh panicked".to_owned())
    };
    rig.publish(2).await?;
    match refresh().await? {
        // The transport says that it cannot fetch on demand, which is no broken promise.
        Err(error) if error.kind() == ErrorKind::Config => return Ok(()),
        Err(error) => return Err(format!("the refresh failed: {error}")),
        Ok(()) if rig.value("a") != Some(2) => return Err(rig.found("version 2 after the refresh")),
        Ok(()) => {}
    }
    rig.set_broken(true).await?;
    match refresh().await? {
        Ok(()) => Err(rig.found("a refresh during an outage to fail")),
        Err(_) => Ok(()),
    }
}

async fn stops(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    rig.stop().await;
    // A fetch that was under way has until now.
    sleep(rig.kit.watch_time).await;
    rig.publish(2).await?;
    sleep(rig.kit.watch_time).await;
    if rig.value("a") == Some(1) { Ok(()) } else { Err(rig.found("no more updates")) }
}

/// Provokes retries. The spy counts them, as it does in every scenario.
async fn backs_off(rig: &mut Rig<'_>) -> Step {
    rig.start_at(1).await?;
    rig.set_broken(true).await?;
    // The transport has the watch time to notice the outage.
    sleep(rig.kit.watch_time).await;
    sleep(SPIN_WINDOW).await;
    Ok(())
}
