//! Status and events, of one source or of several as if they were one.

use std::sync::{Arc, Mutex};

use flag_core::{Change, ChangeKind};
use flag_repo::{
    Closer, Event, Events, FlagEvent, Listeners, Repository, State, Status, Subscription, Topic,
};

use crate::source::running::RunningSource;
use crate::{Client, lock};

impl Client {
    /// How fresh the flags are. With several sources, it is the status of the one that is worst
    /// off. Its latest error is that of any source, or of the sticky store, the sender of events or
    /// the group resolver.
    pub fn status(&self) -> Status {
        let mut status = combine(self.statuses());
        status.dropped = self.0.engine.losses.read();
        self.0.engine.services.add_latest_error(&mut status);
        status
    }

    /// The status of each source, in order.
    pub fn statuses(&self) -> Vec<Status> {
        let mut first = self.0.first.status();
        first.dropped = self.0.engine.losses.read();
        [first].into_iter().chain(self.0.others.iter().map(RunningSource::status)).collect()
    }

    /// The events on `topic` from now on, as a stream; [`Events::listen`] takes a callback.
    /// They end when the client is closed.
    ///
    /// ```
    /// use flag_sdk::{Event, TestFlags, Topic};
    ///
    /// let client = TestFlags::new().client();
    /// let subscription = client.subscribe(Topic::flag("checkout-v2")).listen(|event| {
    ///     if let Event::Flag(flag) = event {
    ///         println!("{} was {:?}", flag.key, flag.kind);
    ///     }
    /// });
    /// ```
    pub fn subscribe(&self, topic: Topic) -> Events {
        let wants_status = matches!(topic, Topic::Status | Topic::All);
        let events = match &self.0.merged {
            Some(merged) => merged.hub.listeners.subscribe(topic),
            None => self.0.first.repository.subscribe(topic),
        };
        match &mut *lock(&self.0.streams) {
            Some(streams) => {
                streams.retain(|stream| !stream.closer.is_abandoned());
                streams.push(Stream { closer: events.closer(), wants_status });
            }
            None => events.closer().close(),
        }
        events
    }

    /// Tells this client's listeners of a change to its status that no repository knows of.
    pub(super) fn send_status(&self) {
        let status = self.status();
        for stream in lock(&self.0.streams).iter().flatten().filter(|it| it.wants_status) {
            stream.closer.send(Event::Status(status.clone()));
        }
    }

    /// Ends every stream of events, after the last status.
    pub(super) fn end_streams(&self) {
        if let Some(merged) = &self.0.merged {
            merged.hub.status_changed();
        }
        let published = combine(self.sources().map(|it| it.repository.status()).collect());
        if published.state != State::Stopped {
            self.send_status();
        }
        let streams = lock(&self.0.streams).take();
        streams.into_iter().flatten().for_each(|stream| stream.closer.close());
    }
}

/// A stream of events that has been handed out.
pub(super) struct Stream {
    closer: Closer,
    wants_status: bool,
}

fn combine(statuses: Vec<Status>) -> Status {
    const WORST_FIRST: [State; 4] = [State::NotReady, State::Failed, State::Stale, State::Stopped];
    let rank = |status: &&Status| WORST_FIRST.iter().take_while(|it| **it != status.state).count();
    let mut combined = statuses.iter().min_by_key(rank).cloned().unwrap_or_default();
    combined.fault =
        combined.fault.take().or_else(|| statuses.iter().find_map(|it| it.fault.clone()));
    combined.held = statuses.iter().any(|status| status.held);
    if let Some(latest) = statuses.into_iter().max_by_key(|status| status.last_error_at) {
        (combined.last_error, combined.last_error_at) = (latest.last_error, latest.last_error_at);
    }
    combined
}

/// Passes on the events of several sources, less those for flags that an earlier source hides.
pub(super) struct Merged {
    hub: Arc<Hub>,
    _forwarding: Vec<Subscription>,
}

struct Hub {
    repositories: Vec<Arc<dyn Repository>>,
    listeners: Listeners,
    published: Mutex<Status>,
}

impl Merged {
    pub(super) fn new<'a>(sources: impl Iterator<Item = &'a RunningSource>) -> Self {
        let repositories: Vec<_> = sources.map(|source| Arc::clone(&source.repository)).collect();
        let published = Mutex::new(combine(repositories.iter().map(|it| it.status()).collect()));
        let hub = Arc::new(Hub { repositories, listeners: Listeners::default(), published });
        let forward = |(index, repository): (usize, &Arc<dyn Repository>)| {
            let hub = Arc::clone(&hub);
            repository.subscribe(Topic::All).listen(move |event| match event {
                Event::Flag(event) => hub.flag_changed(index, event),
                _ => hub.status_changed(),
            })
        };
        let _forwarding = hub.repositories.iter().enumerate().map(forward).collect();
        Self { hub, _forwarding }
    }
}

impl Hub {
    fn flag_changed(&self, source: usize, FlagEvent { key, kind, flags, .. }: FlagEvent) {
        let snapshots = self.repositories.iter().map(|it| it.snapshot()).enumerate();
        let mut others =
            snapshots.filter(|(index, it)| *index != source && it.flag(&key).is_some());
        let (kind, flags) = match others.next() {
            Some((index, _)) if index < source => return,
            Some((_, uncovered)) if kind == ChangeKind::Removed => (ChangeKind::Updated, uncovered),
            Some(_) => (ChangeKind::Updated, flags),
            None => (kind, flags),
        };
        self.listeners.flags_changed(&[Change::new(&key, kind)], &flags);
    }

    fn status_changed(&self) {
        let mut published = lock(&self.published);
        let status = combine(self.repositories.iter().map(|it| it.status()).collect());
        if status.is_news_after(&published) {
            self.listeners.status_changed(&status);
            *published = status;
        }
    }
}
