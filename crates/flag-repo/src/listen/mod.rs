//! Telling listeners what changed, without ever waiting for them.

mod backlog;
mod events;
mod mailbox;

use std::sync::{Arc, Mutex, Weak};

use flag_core::{Change, ChangeKind};

pub use self::events::{Closer, Events, Subscription};
use self::mailbox::Mailbox;
use crate::{Snapshot, Status, lock};

/// What to listen to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Topic {
    /// The flag with this key.
    Flag(String),
    /// Any flag.
    Flags,
    /// The status.
    Status,
    /// Any flag, and the status.
    All,
}

impl Topic {
    /// The flag with this key.
    pub fn flag(key: impl Into<String>) -> Self {
        Self::Flag(key.into())
    }

    fn covers(&self, key: &str) -> bool {
        match self {
            Self::Flag(ours) => ours == key,
            Self::Flags | Self::All => true,
            Self::Status => false,
        }
    }
}

/// Something that changed.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "the variants are public, and events are few")]
pub enum Event {
    /// A flag's definition changed, or that of a segment, saved group or prerequisite it uses.
    Flag(FlagEvent),
    /// The state or the last error changed, or updates were caught or released.
    Status(Status),
}

/// A change to one flag.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FlagEvent {
    /// The flag's key.
    pub key: String,
    /// How it changed.
    pub kind: ChangeKind,
    /// The flags as the change left them.
    pub flags: Snapshot,
}

/// The subscribers of a repository, for those who implement one. Publishing only queues events,
/// so it is safe under a lock. Dropping this ends every stream of [`Events`].
#[derive(Debug, Default)]
pub struct Listeners(Mutex<Vec<(Topic, Weak<Mailbox>)>>);

impl Listeners {
    /// The events on `topic` from now on.
    pub fn subscribe(&self, topic: Topic) -> Events {
        let mailbox = Arc::default();
        let mut all = lock(&self.0);
        all.retain(|(_, mailbox)| mailbox.strong_count() > 0);
        all.push((topic, Arc::downgrade(&mailbox)));
        Events(mailbox)
    }

    /// Publishes the changes that led to `flags`.
    pub fn flags_changed(&self, changes: &[Change], flags: &Snapshot) {
        self.publish(|topic| {
            let event = |change: &Change| {
                let (key, kind) = (change.key.clone(), change.kind);
                Event::Flag(FlagEvent { key, kind, flags: flags.clone() })
            };
            changes.iter().filter(|change| topic.covers(&change.key)).map(event).collect()
        });
    }

    /// Publishes a new status.
    pub fn status_changed(&self, status: &Status) {
        self.publish(|topic| match topic {
            Topic::Status | Topic::All => vec![Event::Status(status.clone())],
            _ => Vec::new(),
        });
    }

    fn publish(&self, events: impl Fn(&Topic) -> Vec<Event>) {
        for (topic, mailbox) in lock(&self.0).iter() {
            if let Some(mailbox) = mailbox.upgrade() {
                mailbox.deliver(events(topic));
            }
        }
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        lock(&self.0).iter().filter_map(|(_, mailbox)| mailbox.upgrade()).for_each(|it| it.end());
    }
}
