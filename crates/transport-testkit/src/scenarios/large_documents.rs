//! A large document arrives undamaged, at the load and as a change.

use flag_repo::{Repository, State};

use crate::documents::{document, keys_of_a_large_document};
use crate::rig::{Rig, Step};

pub(super) async fn run(rig: &mut Rig<'_>) -> Step {
    let keys = keys_of_a_large_document(rig.kit.format);
    rig.publish_text(&document(rig.kit.format, 1, &keys)).await?;
    rig.start().await?;
    arrives(rig, 1, &keys).await?;

    // The first change can come with the fetch that follows a subscription, so there are three.
    // Each digit of the version shifts the text, so that chunks end within other characters.
    let mut refusals = Vec::new();
    for version in [2, 10, 100] {
        rig.publish_text(&document(rig.kit.format, version, &keys)).await?;
        arrives(rig, version, &keys).await?;
        refusals.extend(rig.repository.notes().refusal.take());
    }
    // A fetch mends a push that was cut. One refusal can be of a file that was being written.
    match &refusals[..] {
        [_, .., why] => Err(format!("large changes were unreadable at first: {why}")),
        _ => Ok(()),
    }
}

async fn arrives(rig: &Rig<'_>, version: u8, keys: &[String]) -> Step {
    let damaged_key = || {
        let snapshot = rig.repository.snapshot();
        let mut found = snapshot.loaded()?.flags().map(|flag| flag.key().to_owned());
        found.find(|key| !keys.contains(key))
    };
    let is_whole = || keys.iter().all(|key| rig.value(key) == Some(version));
    let expected = format!("all {} flags of a large document at version {version}", keys.len());
    rig.until(&expected, || damaged_key().is_some() || is_whole()).await?;
    match damaged_key() {
        Some(key) => Err(format!("expected the keys that were published, but found {key:?}")),
        None => rig.reaches(version, State::Ready).await,
    }
}
