//! A repository's status together with its listeners, who hear of every change to it.

use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, SystemTime};

use arc_swap::ArcSwapOption;

use crate::{Events, Listeners, Status, Topic, lock};

/// A thread's sleep stands still while the machine is suspended, so none is longer than this.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct StatusBoard {
    state: Mutex<State>,
    /// A copy of the status's, which can be read without the lock.
    last_update: ArcSwapOption<SystemTime>,
    pub(crate) listeners: Listeners,
}

#[derive(Default)]
struct State {
    status: Status,
    /// Whether anyone has subscribed to the status.
    watched: bool,
    /// The thread that announces the end of a [`Report::ValidFor`](crate::Report::ValidFor). This
    /// crate has no runtime whose timer could do it.
    timer: Option<Thread>,
}

impl StatusBoard {
    pub(crate) fn subscribe(self: &Arc<Self>, topic: Topic) -> Events {
        let mut state = lock(&self.state);
        if matches!(topic, Topic::Status | Topic::All) {
            state.watched = true;
            self.start_timer(&mut state);
        }
        self.listeners.subscribe(topic)
    }

    /// Changes the status, and tells the listeners if that is news.
    pub(crate) fn change<T>(self: &Arc<Self>, change: impl FnOnce(&mut Status) -> T) -> T {
        let mut state = lock(&self.state);
        let old = state.status.clone();
        let result = change(&mut state.status);
        state.status.expire();
        if state.status.last_update != old.last_update {
            self.last_update.store(state.status.last_update.map(Arc::new));
        }
        if state.status.is_news_after(&old) {
            self.listeners.status_changed(&state.status);
        }
        let timer_sleeps_too_long = match (old.expires(), state.status.expires()) {
            (Some(before), Some(now)) => now < before,
            (before, now) => before != now,
        };
        match &state.timer {
            Some(timer) if timer_sleeps_too_long => timer.unpark(),
            Some(_) => {}
            None => self.start_timer(&mut state),
        }
        result
    }

    pub(crate) fn status(self: &Arc<Self>) -> Status {
        self.change(|_| ());
        lock(&self.state).status.clone()
    }

    pub(crate) fn last_update(&self) -> Option<SystemTime> {
        self.last_update.load().as_deref().copied()
    }

    fn start_timer(self: &Arc<Self>, state: &mut State) {
        if !state.watched || state.timer.is_some() || state.status.expires().is_none() {
            return;
        }
        let board = Arc::downgrade(self);
        let thread = thread::Builder::new().name("flag-expiry".to_owned());
        match thread.spawn(move || announce_expiries(&board)) {
            Ok(started) => state.timer = Some(started.thread().clone()),
            Err(error) => tracing::warn!(%error, "listeners may hear late that flags are stale"),
        }
    }

    /// How long the timer may sleep, or `None` if it has no more to do.
    fn time_to_expiry(self: &Arc<Self>) -> Option<Duration> {
        self.change(|_| ());
        let mut state = lock(&self.state);
        let Some(expires) = state.status.expires() else {
            state.timer = None;
            return None;
        };
        Some(expires.duration_since(SystemTime::now()).unwrap_or_default())
    }
}

fn announce_expiries(board: &Weak<StatusBoard>) {
    loop {
        let Some(wait) = board.upgrade().and_then(|board| board.time_to_expiry()) else { return };
        thread::park_timeout(wait.min(LONGEST_SLEEP));
    }
}

impl Drop for StatusBoard {
    fn drop(&mut self) {
        if let Some(timer) = &lock(&self.state).timer {
            timer.unpark();
        }
    }
}
