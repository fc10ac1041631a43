//! The events that a listener has yet to take.

use std::collections::{BTreeMap, VecDeque};

use flag_core::ChangeKind;

use super::{Event, FlagEvent};

/// A listener that falls this many updates behind gets their net effect, so that it does not keep
/// every old version of the flags alive.
const MAX_UPDATES: usize = 64;

#[derive(Default)]
pub(super) struct Backlog {
    events: VecDeque<Event>,
    updates: usize,
}

impl Backlog {
    pub(super) fn push(&mut self, update: Vec<Event>) {
        self.updates = if self.events.is_empty() { 1 } else { self.updates + 1 };
        self.events.extend(update);
        if self.updates > MAX_UPDATES {
            self.collapse();
        }
    }

    pub(super) fn pop(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    fn collapse(&mut self) {
        let (mut first_and_last, mut newest, mut status) = (BTreeMap::new(), None, None);
        for event in self.events.drain(..) {
            match event {
                Event::Flag(FlagEvent { key, kind, flags }) => {
                    first_and_last.entry(key).or_insert((kind, kind)).1 = kind;
                    newest = Some(flags);
                }
                event => status = Some(event),
            }
        }
        let net = first_and_last.into_iter().filter_map(|(key, kinds)| {
            let kind = match kinds {
                (ChangeKind::Added, ChangeKind::Removed) => return None,
                (ChangeKind::Added, _) => ChangeKind::Added,
                (_, ChangeKind::Removed) => ChangeKind::Removed,
                _ => ChangeKind::Updated,
            };
            Some(Event::Flag(FlagEvent { key, kind, flags: newest.clone()? }))
        });
        self.events = net.chain(status).collect();
        self.updates = 1;
    }
}
