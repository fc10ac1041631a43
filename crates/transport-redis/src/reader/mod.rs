//! Reads the flags in Redis. It says what it finds, and `transport-core` decides what stands.

mod confirmation;
mod subscription;

use std::sync::Mutex;
use std::time::Duration;

use flag_repo::{Error, ErrorKind, Provenance, async_trait};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use tokio::time::Instant;
use transport_core::{Backoff, Fetched, Notices, Profile, Upstream, UpstreamTransport};

use self::confirmation::Confirmations;
use crate::rules::head::{Head, Position, TICK};
use crate::store::Store;
use crate::{Redis, lock, storage_error};

/// After this long without a confirmation, the name may lead to another Redis than the one that we
/// are connected to.
const RECONNECT_AFTER: Duration = Duration::from_secs(30);
/// The fields that are read only when the flags have changed.
const DOWNLOADED: [&str; 2] = ["document", "earlier"];

/// A [`Transport`](flag_repo::Transport) for the flags that [`Writer`](crate::Writer)s publish.
/// They are ready while a writer confirms them, and otherwise stale.
#[derive(Debug)]
pub struct Reader(UpstreamTransport);

// Its state is behind locks, and a panic in a fetch is retried like any other failure.
impl std::panic::UnwindSafe for Reader {}

impl Reader {
    /// A reader of the flags that are published under `name`.
    pub fn new(redis: Redis, name: &str) -> Self {
        let upstream = Published { store: Store::new(&redis, name), state: Mutex::default() };
        Self(UpstreamTransport::new(upstream))
    }

    /// How long a writer must confirm older flags before they are adopted: ten minutes. It counts
    /// only where Redis has lost its history, since writers otherwise put the flags in order.
    #[must_use]
    pub fn adopt_older_after(self, wait: Duration) -> Self {
        Self(self.0.adopt_older_after(wait))
    }
}

flag_repo::forward_transport!(impl for Reader, |reader| reader.0);

struct Published {
    store: Store,
    state: Mutex<State>,
}

type Download = Shared<BoxFuture<'static, Result<Option<Head>, Error>>>;

#[derive(Default)]
struct State {
    /// It is kept until it has been accepted, so that neither a fetch that is given up nor a
    /// document that is refused costs the link a second copy.
    download: Option<Download>,
    confirmations: Confirmations,
    unconfirmed_since: Option<Instant>,
    /// Where the flags from before the first fetch came from. Live ones are a parent process's.
    started_with: Provenance,
}

/// What a tag says of the flags that were last accepted.
struct Held {
    digest: String,
    position: Position,
    changed_at: u64,
}

impl Held {
    fn from_tag(tag: &str) -> Option<Self> {
        let (serial, lineage, digest, changed_at) = serde_json::from_str(tag).ok()?;
        Some(Self { digest, position: Position { lineage, serial }, changed_at })
    }

    fn tag_of(head: &Head) -> String {
        let Position { lineage, serial } = head.position();
        serde_json::json!([serial, lineage, head.digest(), head.number("changedAt")]).to_string()
    }

    /// Whether Redis has loaded a snapshot from before these flags.
    fn is_after_snapshot(&self, head: &Head) -> bool {
        self.position.is_after(&head.position()) && head.number("changedAt") < self.changed_at
    }
}

impl Published {
    /// The stored fields, with the document unless it is the one that is `held`.
    async fn look(&self, held: Option<&Held>) -> Result<Head, Error> {
        let empty = || storage_error(format_args!("it holds no flags under {:?}", self.store.key));
        let earlier = lock(&self.state).download.clone();
        let downloaded = match earlier {
            Some(download) => download.await.ok().flatten(),
            None => None,
        };
        let mut head = self.store.head(&[]).await?.ok_or_else(empty)?;
        if held.is_some_and(|held| held.digest == head.digest()) {
            lock(&self.state).download = None;
            return Ok(head);
        }
        if let Some(mut whole) = downloaded.filter(|whole| whole.digest() == head.digest()) {
            head.fields.extend(DOWNLOADED.iter().filter_map(|it| whole.fields.remove_entry(it)));
            return Ok(head);
        }
        let store = self.store.clone();
        let download = async move { store.head(&DOWNLOADED).await }.boxed().shared();
        lock(&self.state).download = Some(download.clone());
        download.await?.ok_or_else(empty)
    }

    fn describe(&self, mut head: Head, held: Option<&Held>) -> Fetched {
        let is_new = held.is_none_or(|held| held.digest != head.digest());
        let document = is_new.then(|| head.fields.remove("document").unwrap_or_default());
        let head = &head;
        let mut state = lock(&self.state);
        let confirmation = state.confirmations.observe(head);
        let position = head.position();
        // After a snapshot, a writer that lags can count past our serial with other flags.
        let follows = held.is_some_and(|held| {
            position.is_after(&held.position)
                && (!is_new || head.earlier().any(|digest| digest == held.digest))
        });
        // A snapshot comes back with what was left of its lease. So flags that could be behind ours
        // count as confirmed only once a writer has been seen to renew that.
        let could_be_behind = match held {
            Some(_) => document.is_some() && !follows,
            None if state.started_with == Provenance::Live => true,
            None => state.started_with == Provenance::Cache && head.has_impossible_lease(),
        };
        let is_confirmed =
            !confirmation.left.is_zero() && (confirmation.was_renewed || !could_be_behind);

        let is_snapshot = held.is_some_and(|held| held.is_after_snapshot(head));
        let mut fetched = match document {
            // Its version can be higher than ours, if a writer has adopted a lower one since.
            Some(_) if is_snapshot && !is_confirmed => Fetched::unchanged(),
            // Within one history, the writers have put the flags in order.
            Some(document) if follows => {
                Fetched::document(document).replacing().with_tag(Held::tag_of(head))
            }
            Some(document) => Fetched::document(document).with_tag(Held::tag_of(head)),
            None if follows || confirmation.was_renewed => {
                Fetched::unchanged().with_tag(Held::tag_of(head))
            }
            None => Fetched::unchanged(),
        };
        // Their age says nothing if Redis has gone back, in its history or in its clock.
        let went_back = held.is_some_and(|held| held.position.is_after(&position));
        if !(went_back || could_be_behind && head.has_impossible_lease()) {
            fetched = fetched.with_age(head.age() + head.asked.elapsed());
        }
        if !is_confirmed {
            let why = Error::new(ErrorKind::Timeout, "no writer confirms the flags in Redis");
            return fetched.unconfirmed(why);
        }
        state.unconfirmed_since = None;
        fetched.with_lifetime(confirmation.left)
    }

    fn reconnect_if_long_unconfirmed(&self) {
        let mut state = lock(&self.state);
        let since = state.unconfirmed_since.get_or_insert_with(Instant::now);
        if since.elapsed() >= RECONNECT_AFTER {
            *since = Instant::now();
            self.store.redis.reconnect();
        }
    }
}

#[async_trait]
impl Upstream for Published {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        self.reconnect_if_long_unconfirmed();
        let held = tag.and_then(Held::from_tag);
        let head = self.look(held.as_ref()).await?;
        Ok(self.describe(head, held.as_ref()))
    }

    async fn subscribe(&self) -> Result<Option<Notices>, Error> {
        subscription::open(&self.store).await.map(Some)
    }

    fn profile(&self) -> Profile {
        let Store { redis, name, .. } = &self.store;
        let mut profile = Profile::default();
        profile.origin = "Redis".to_owned();
        profile.description.name = Some("redis".to_owned());
        profile.description.cache_id = Some(format!("redis {} {name}", redis.target.identity()));
        profile.description.former_cache_id = Some(format!("redis {name}"));
        profile.interval = TICK;
        profile.backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(4));
        // Each command limits silence, so that a large document on a slow link is not cut off.
        profile.time_limit = None;
        profile
    }

    fn started(&self, flags: Provenance) {
        lock(&self.state).started_with = flags;
    }

    fn stopped(&self) {
        lock(&self.state).download = None;
        self.store.redis.reconnect();
    }
}
