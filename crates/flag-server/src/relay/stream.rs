//! A stream of an environment's rules.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::Request;
use axum::http::StatusCode;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep, sleep_until};

use super::feed::Offer;
use super::{KeyHolder, Vendor};
use crate::Environment;
use crate::limits::HEARTBEAT;
use crate::refusal::Refusal;
use crate::shared::{Answer, Shared};
use crate::streams::{self, Place};
use crate::tokens::Secret;

/// FeatureHub's Python SDK asks again at once after a refusal, so the refusal waits.
const REFUSAL_DELAY: Duration = Duration::from_secs(1);

/// It holds no queue. One that is slow skips to the latest flags.
struct Subscriber {
    shared: Arc<Shared>,
    vendor: &'static dyn Vendor,
    key: Secret,
    sent: Option<Offer>,
    place: Place,
}

impl Subscriber {
    async fn next(&mut self) -> Option<Vec<Bytes>> {
        let heartbeat = Instant::now() + HEARTBEAT;
        loop {
            let mut access_changes = self.shared.access.watch();
            let environment = Arc::clone(self.shared.access.get().directory.with_key(&self.key)?);
            self.place.move_to(&environment);
            let mut updates = environment.feed()?.watch();
            let latest = updates.borrow_and_update().clone();
            if let Some(offer) = latest.offer {
                if offer.flags.format() != self.vendor.format() {
                    return None;
                }
                let news = self.news(&offer);
                self.sent = Some(offer);
                if !news.is_empty() {
                    return Some(news);
                }
            }
            if latest.is_closed {
                return None;
            }
            tokio::select! {
                () = self.shared.streams.ended() => return None,
                changed = access_changes.changed() => changed.ok()?,
                changed = updates.changed() => changed.ok()?,
                () = sleep_until(heartbeat) => return Some(vec![self.vendor.heartbeat().into()]),
            }
        }
    }

    /// What the SDK has yet to hear of `offer`. The note comes first, since it is about the flags.
    fn news(&self, offer: &Offer) -> Vec<Bytes> {
        let Some(sent) = &self.sent else {
            // GrowthBook's own stream sends nothing at first. But its JavaScript SDK does not fetch
            // after a connect, and so would lose a change that was made in the gap.
            return vec![offer.note_as_comment(), offer.document.event.clone()];
        };
        let (old, new) = (&sent.document, &offer.document);
        if old.tag == new.tag {
            return Vec::from_iter((sent.news() != offer.news()).then(|| offer.note_as_comment()));
        }
        let mut news = vec![offer.note_as_comment(), new.event.clone()];
        let gone = old.deletions.iter().filter(|(key, _)| !new.deletions.contains_key(*key));
        news.extend(gone.map(|(_, event)| Bytes::from(event.clone())));
        news
    }
}

pub(super) async fn open(shared: Arc<Shared>, holder: KeyHolder, _: Request) -> Answer {
    let KeyHolder { vendor, environment, key } = holder;
    let place = take_place(&shared, &environment, vendor).await?;
    let subscriber = Subscriber { shared, vendor, key, sent: None, place };
    let news =
        stream::unfold(subscriber, async |mut it| Some((stream::iter(it.next().await?), it)));
    Ok(streams::response(stream::iter([vendor.opening().into()]).chain(news.flatten())))
}

pub(super) async fn take_place(
    shared: &Shared,
    environment: &Environment,
    vendor: &dyn Vendor,
) -> Result<Place, Refusal> {
    let attempt = async || {
        super::offer(environment, vendor).await?;
        // FeatureHub's JavaScript SDK gives up for good after a 429.
        let place = shared.streams.take_place(environment);
        place.map_err(|refusal| refusal.status(StatusCode::SERVICE_UNAVAILABLE))
    };
    if let Ok(place) = attempt().await {
        return Ok(place);
    }
    sleep(REFUSAL_DELAY).await;
    attempt().await
}
