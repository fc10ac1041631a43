//! Follows a client's flags, and encodes each version of them once.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Once, Weak};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use arc_swap::ArcSwapOption;
use axum::body::Bytes;
use axum::http::{HeaderName, HeaderValue, header};
use axum::response::Response;
use flag_sdk::{Client, Events, FlagSet, Format, State, Status, Topic};
use tokio::sync::{Mutex, watch};

use super::VENDORS;
use super::document::{Change, Document, compact, tag_of};

/// The header, and the first word of a stream's comment, in which our own client reads the note.
const NOTE: HeaderName = HeaderName::from_static("flag-relay");
/// A change that bears on no flag, as to a visual experiment, comes with no event.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Feed {
    client: Client,
    /// The file that the flags are from, if they are from one.
    file: Option<PathBuf>,
    latest: watch::Sender<Latest>,
    /// It is held while a version is encoded.
    turn: Arc<Mutex<()>>,
    following: Once,
    /// What another feed served last to the same SDKs. The next offer follows on from it.
    inherited: ArcSwapOption<Offer>,
}

#[derive(Clone, Default)]
pub(crate) struct Latest {
    pub(crate) offer: Option<Offer>,
    pub(crate) is_closed: bool,
}

/// The flags that are served, and what is known of them.
#[derive(Clone)]
pub(crate) struct Offer {
    pub(super) flags: Arc<FlagSet>,
    pub(super) document: Arc<Document>,
    /// The tag of the flags as the source has them, before the vendor's file changed anything.
    source_tag: Arc<str>,
    /// When the relay got these flags, in epoch milliseconds. It rises with each change, so our
    /// client can tell which of two relays lags.
    changed_at: u64,
    pub(crate) is_stale: bool,
    confirmed_at: Option<SystemTime>,
}

impl Feed {
    pub(crate) fn new(client: Client, file: Option<PathBuf>) -> Arc<Self> {
        let (latest, turn, inherited) = Default::default();
        let feed = Arc::new(Self { client, file, latest, turn, following: Once::new(), inherited });
        feed.start_following();
        feed
    }

    /// A router can be made outside a runtime. Its first request then starts the task.
    fn start_following(self: &Arc<Self>) {
        if !self.following.is_completed()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            self.following.call_once(|| {
                runtime.spawn(follow(Arc::downgrade(self), self.client.subscribe(Topic::All)));
            });
        }
    }

    /// Takes over the SDKs of `other`, which would ignore a version or a time that goes back.
    pub(crate) fn take_over_from(&self, other: &Self) {
        let last_served = other.latest.borrow().offer.clone().map(Arc::new);
        self.inherited.store(last_served.or_else(|| other.inherited.load_full()));
        self.latest.send_modify(|latest| latest.offer = None);
    }

    pub(super) fn format(&self) -> Option<Format> {
        self.read().map(|(flags, _)| flags.format())
    }

    pub(crate) fn watch(&self) -> watch::Receiver<Latest> {
        self.latest.subscribe()
    }

    /// The flags as they are now, if there are any.
    pub(super) async fn current(self: &Arc<Self>) -> Option<Offer> {
        self.start_following();
        let (flags, status) = self.read()?;
        if let Some(offer) = self.offer_of(&flags, &status) {
            return Some(offer);
        }
        let turn = Arc::clone(&self.turn).lock_owned().await;
        // Whoever had the turn before has most likely done the work.
        if let Some(offer) = self.offer_of(&flags, &status) {
            return Some(offer);
        }
        let feed = Arc::clone(self);
        let update = move || {
            let _turn = turn;
            feed.update()
        };
        tokio::task::spawn_blocking(update).await.ok()?
    }

    /// The status is read first, so that it never vouches for flags that are older than it.
    fn read(&self) -> Option<(Arc<FlagSet>, Status)> {
        let status = self.client.statuses().into_iter().next()?;
        Some((Arc::clone(self.client.snapshots().first()?.loaded()?), status))
    }

    /// The latest offer, if it is of these flags in this state.
    fn offer_of(&self, flags: &Arc<FlagSet>, status: &Status) -> Option<Offer> {
        let offer = self.latest.borrow().offer.clone()?;
        let fits = Arc::ptr_eq(&offer.flags, flags) && offer.is_stale == is_stale(status);
        (fits && self.inherited.load().is_none())
            .then_some(Offer { confirmed_at: status.last_update, ..offer })
    }

    fn update(&self) -> Option<Offer> {
        let (flags, status) = self.read()?;
        let previous = self.latest.borrow().offer.clone();
        let inherited = self.inherited.load_full();
        let offer = self.next_offer(inherited.as_deref().or(previous.as_ref()), flags, &status)?;
        self.latest.send_if_modified(|latest| {
            latest.offer = Some(offer.clone());
            if inherited.is_some() {
                self.inherited.store(None);
            }
            previous.is_none_or(|previous| previous.news() != offer.news())
        });
        Some(offer)
    }

    fn next_offer(
        &self,
        previous: Option<&Offer>,
        flags: Arc<FlagSet>,
        status: &Status,
    ) -> Option<Offer> {
        let text = compact(&flags.to_document());
        let source_tag = Arc::from(tag_of(&text));
        let later = self.time_of_change(status).max(previous.map_or(0, |it| it.changed_at + 1));
        let (document, changed_at) = match previous {
            Some(previous) if previous.source_tag == source_tag => {
                // The flags can have changed and changed back meanwhile, which other relays saw.
                let has_recovered = previous.is_stale && !is_stale(status);
                let changed_at = if has_recovered { later } else { previous.changed_at };
                (Arc::clone(&previous.document), changed_at)
            }
            _ => {
                let vendor = VENDORS.iter().find(|vendor| vendor.format() == flags.format())?;
                let previous = previous.filter(|it| it.flags.format() == flags.format());
                let change = Change {
                    flags: &flags,
                    text: &text,
                    time: later,
                    file: self.file.as_deref(),
                    previous: previous.map(|it| (&*it.flags, &it.document.versions)),
                };
                (Arc::new(Document::new(vendor.write(&change))), later)
            }
        };
        let (is_stale, confirmed_at) = (is_stale(status), status.last_update);
        Some(Offer { flags, document, source_tag, changed_at, is_stale, confirmed_at })
    }

    fn time_of_change(&self, status: &Status) -> u64 {
        let time = match self.file.as_deref().and_then(time_of_file) {
            Some(time) => time,
            None if is_stale(status) => status.last_update.unwrap_or(UNIX_EPOCH),
            None => SystemTime::now(),
        };
        epoch_millis(time)
    }
}

pub(super) fn epoch_millis(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

fn is_stale(status: &Status) -> bool {
    status.state != State::Ready
}

/// When the file was put in place. A copy or a build can leave it an old time of modification.
fn time_of_file(path: &Path) -> Option<SystemTime> {
    let metadata = path.metadata().ok()?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        let (seconds, nanoseconds) =
            (metadata.ctime().try_into(), metadata.ctime_nsec().try_into());
        UNIX_EPOCH.checked_add(Duration::new(seconds.ok()?, nanoseconds.ok()?))
    }
    #[cfg(not(unix))]
    metadata.modified().ok()
}

async fn follow(feed: Weak<Feed>, mut events: Events) {
    loop {
        let Some(strong) = feed.upgrade() else { return };
        strong.current().await;
        drop(strong);
        if let Ok(None) = tokio::time::timeout(LOOK_INTERVAL, events.recv()).await {
            break;
        }
        // An update is an event for each flag.
        while events.try_recv().is_some() {}
    }
    if let Some(feed) = feed.upgrade() {
        feed.latest.send_modify(|latest| latest.is_closed = true);
    }
}

impl Offer {
    /// All that a stream tells of. A new document has a new time.
    pub(super) fn news(&self) -> (u64, bool) {
        (self.changed_at, self.is_stale)
    }

    fn note(&self) -> String {
        let mut note = format!("changed={}", self.changed_at);
        if self.is_stale {
            note += "; stale";
            if let Some(time) = self.confirmed_at {
                note += &format!("; age={}", time.elapsed().unwrap_or_default().as_millis());
            }
        }
        note
    }

    /// A cache must ask again each time, or it would keep the note and hold up a kill switch.
    pub(super) fn add_note(&self, mut response: Response) -> Response {
        let headers = response.headers_mut();
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        headers.extend(HeaderValue::try_from(self.note()).ok().map(|note| (NOTE, note)));
        response
    }

    /// Some SDKs take any event for flags, whatever its name. None reads comments.
    pub(crate) fn note_as_comment(&self) -> Bytes {
        format!(": {NOTE} {}\n\n", self.note()).into()
    }
}
