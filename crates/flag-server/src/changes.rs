//! The flags' tag, which is the same on every replica that has the same flags.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

use flag_sdk::{Client, Context, Event, Snapshot, Subscription, Topic, Value};
use serde_json::Map;
use sha2::{Digest, Sha256};
use tokio::sync::{Mutex, watch};
use tokio::time::{Instant, sleep_until, timeout};

use crate::scope::Scope;

/// How long a caller waits for flags that another replica has announced.
const CATCH_UP: Duration = Duration::from_secs(2);
/// The gap between refreshes for callers. It doubles for as long as they bring nothing.
const SHORTEST_GAP: Duration = Duration::from_secs(1);
const LONGEST_GAP: Duration = Duration::from_secs(30);
const REMEMBERED_TAGS: usize = 64;

/// One subscription serves every stream.
pub(crate) struct Changes {
    client: Client,
    /// When the flags last changed. It closes with the client.
    updates: watch::Receiver<Instant>,
    overrides: watch::Sender<Overrides>,
    pace: Mutex<Pace>,
    _subscription: Subscription,
}

type Overrides = Arc<Map<String, Value>>;

/// The flags as some callers see them, which have a tag of their own.
pub(crate) struct View {
    pub(crate) scope: Scope,
    /// The environment's attributes as text, or nothing. They bear on the answers too.
    attributes: String,
    current: Mutex<Current>,
}

impl View {
    pub(crate) fn new(scope: Scope, attributes: &Context) -> Self {
        let attribute = |(name, value)| format!("{name:?} {value}\n");
        Self {
            scope,
            attributes: attributes.iter().map(attribute).collect(),
            current: Mutex::default(),
        }
    }
}

/// It is worked out when somebody asks, since that reads every definition.
#[derive(Default)]
struct Current {
    sources: Vec<Snapshot>,
    overrides: Overrides,
    /// The latest is first.
    tags: VecDeque<Arc<str>>,
}

struct Pace {
    next: Instant,
    gap: Duration,
    /// The time of the last update, as of the last refresh.
    updated: Instant,
}

/// Waits for changes.
pub(crate) struct Watcher {
    updates: watch::Receiver<Instant>,
    overrides: watch::Receiver<Overrides>,
}

impl Watcher {
    /// Gives `None` once the client is closed.
    pub(crate) async fn changed(&mut self) -> Option<()> {
        tokio::select! {
            changed = self.updates.changed() => changed.ok(),
            changed = self.overrides.changed() => changed.ok(),
        }
    }
}

impl Changes {
    pub(crate) fn new(client: &Client) -> Self {
        let now = Instant::now();
        let ((sender, updates), mut last) = (watch::channel(now), Weak::new());
        let _subscription = client.subscribe(Topic::All).listen(move |event| {
            // An update is an event for each flag, and they all hold one set.
            if let Event::Flag(event) = event
                && let Some(flags) = event.flags.loaded().map(Arc::downgrade)
                && !flags.ptr_eq(&last)
            {
                last = flags;
                sender.send_replace(Instant::now());
            }
        });
        Self {
            client: client.clone(),
            updates,
            overrides: watch::Sender::default(),
            pace: Mutex::new(Pace { next: now, gap: SHORTEST_GAP, updated: now }),
            _subscription,
        }
    }

    pub(crate) fn watch(&self) -> Watcher {
        let mut updates = self.updates.clone();
        updates.mark_unchanged();
        Watcher { updates, overrides: self.overrides.subscribe() }
    }

    pub(crate) fn set_overrides(&self, new: Map<String, Value>) {
        if **self.overrides.borrow() != new {
            self.overrides.send_replace(Arc::new(new));
        }
    }

    pub(crate) async fn tag(&self, view: &Arc<View>) -> Arc<str> {
        let mut current = view.current.lock().await;
        let (sources, overrides) = (self.client.snapshots(), Arc::clone(&self.overrides.borrow()));
        if let Some(tag) = current.tags.front()
            && are_same(&current.sources, &sources)
            && Arc::ptr_eq(&current.overrides, &overrides)
        {
            return Arc::clone(tag);
        }
        // Nothing is noted as read until the tag is there, since this call can be cancelled.
        let copies = (Arc::clone(view), sources.clone(), Arc::clone(&overrides));
        let work = move || {
            let (view, sources, overrides) = copies;
            digest(&view, &sources, &overrides)
        };
        let Ok(tag) = tokio::task::spawn_blocking(work).await else { return Arc::default() };
        (current.sources, current.overrides) = (sources, overrides);
        current.tags.truncate(REMEMBERED_TAGS);
        current.tags.push_front(Arc::clone(&tag));
        tag
    }

    /// Tries for a moment to get the flags that have the tag `wanted`.
    pub(crate) async fn catch_up(&self, view: &Arc<View>, wanted: &str) {
        let mut watcher = self.watch();
        if *self.tag(view).await == *wanted {
            return;
        }
        let had_it = view.current.lock().await.tags.iter().any(|tag| **tag == *wanted);
        let arrives = async {
            while watcher.changed().await.is_some() && *self.tag(view).await != *wanted {}
        };
        let refreshes = async {
            // Most likely the caller is behind. But a switch that was flipped back has an old tag too.
            if had_it {
                return self.refresh_if_allowed().await;
            }
            loop {
                self.refresh_if_allowed().await;
                let next = self.pace.lock().await.next;
                sleep_until(next).await;
            }
        };
        let either = async {
            tokio::select! {
                () = arrives => {}
                () = refreshes => {}
            }
        };
        timeout(CATCH_UP, either).await.ok();
    }

    async fn refresh_if_allowed(&self) {
        let (mut pace, now) = (self.pace.lock().await, Instant::now());
        let updated = *self.updates.borrow();
        // Only the vendor can change the flags, so only the vendor can shorten the gap.
        if updated != pace.updated || now > pace.next + LONGEST_GAP {
            *pace = Pace { next: now, gap: SHORTEST_GAP, updated };
        }
        if now >= pace.next {
            (pace.next, pace.gap) = (now + pace.gap, LONGEST_GAP.min(pace.gap * 2));
            // A failure is in the source's status, and its backoff holds for this call too.
            self.client.refresh_if_older_than(Duration::ZERO).await.ok();
        }
    }
}

pub(crate) fn are_same(ours: &[Snapshot], theirs: &[Snapshot]) -> bool {
    let address = |flags: &Snapshot| flags.loaded().map(Arc::as_ptr);
    ours.iter().map(address).eq(theirs.iter().map(address))
}

fn digest(view: &View, sources: &[Snapshot], overrides: &Map<String, Value>) -> Arc<str> {
    let mut overrides = overrides.clone();
    overrides.retain(|key, _| view.scope.has(key));
    // With no overrides, the tag is the one that replicas of earlier releases give.
    let overrides = if overrides.is_empty() { Value::Null } else { Value::Object(overrides) };
    let mut digest = Sha256::new_with_prefix(overrides.to_string()).chain_update(&view.attributes);
    for flags in sources {
        let definitions: Vec<_> = match &view.scope {
            Scope::All => flags.definitions().collect(),
            scope => {
                let keys = flags.flags().map(|flag| flag.key()).filter(|key| scope.has(key));
                flags.definitions_behind(keys).collect()
            }
        };
        for (kind, key, text) in definitions {
            // A poll, a push and the cache file can spell one definition in different ways.
            let definition = serde_json::from_str(text).unwrap_or_else(|_| Value::from(text));
            digest.update(format!("{kind} {key:?} {definition}\n"));
        }
    }
    hex::encode(&digest.finalize()[..12]).into()
}
