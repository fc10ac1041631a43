//! One document from those of several FeatureHub keys, each with its own ETag and its own end.

use std::sync::Arc;
use std::time::SystemTime;

use flag_repo::{Error, ErrorKind};
use serde_json::value::RawValue;
use tokio::time::Instant;
use transport_core::{Backoff, Fetched};
use transport_http::{Audience, Connector};

use crate::polling::{Answer, CacheControl};

/// What the last answers said of each key.
#[derive(Clone, Default)]
pub(crate) struct Keys {
    audience: Audience,
    pub(crate) keys: Vec<Key>,
    /// Counts the merged documents, and is their tag.
    edition: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Key {
    pub(crate) etag: Option<String>,
    document: Option<Arc<[u8]>>,
    pub(crate) cache_control: CacheControl,
    /// Why the key is polled no more. `Ok` is the server's own wish.
    pub(crate) end: Option<Result<(), Error>>,
    fault: Option<Error>,
    /// Why its last answer, from a relay, may not be current.
    staleness: Option<Error>,
    /// When a relay got its document.
    changed_at: Option<SystemTime>,
    /// The latest such time so far, with its document.
    newest: Option<(SystemTime, Arc<[u8]>)>,
    /// When the key is to be asked again, although it has ended.
    restart_at: Option<Instant>,
    /// The delays that are left. They start over once the key has worked for the first of them.
    restart_delays: Option<Backoff>,
    working_since: Option<Instant>,
}

impl Keys {
    /// Gets ready for a round. Returns whether the repository has the last merged document.
    pub(crate) fn begin(&mut self, count: usize, audience: &Audience, tag: Option<&str>) -> bool {
        let is_accepted = tag == Some(&self.edition.to_string());
        self.keys.resize(count, Key::default());
        for key in &mut self.keys {
            // A key that has ended gives no more answers, so a list of its that may have been
            // refused as older must not count again.
            if self.audience != *audience || key.end.is_some() && !is_accepted {
                key.document = None;
            }
            if self.audience != *audience || !is_accepted {
                key.etag = None;
            }
        }
        self.audience = audience.clone();
        is_accepted
    }

    pub(crate) fn have_all_ended(&self) -> bool {
        self.keys.iter().all(|key| key.end.is_some())
    }

    /// Once all keys have ended the source has too, so a further round is its new start.
    pub(crate) fn restart_those_due(&mut self) {
        let is_new_start = self.have_all_ended();
        for key in &mut self.keys {
            if is_new_start || key.restart_at.is_some_and(|time| time <= Instant::now()) {
                (key.end, key.etag, key.restart_at) = (None, None, None);
            }
        }
    }

    /// When a relay got the merged document. One key that lags makes all of it as old as that.
    fn changed_at(&self) -> Option<SystemTime> {
        let lagging = self.keys.iter().filter(|key| key.lags()).filter_map(|key| key.changed_at);
        lagging.min().or_else(|| self.keys.iter().filter_map(|key| key.changed_at).max())
    }

    /// What the round has found. With `news`, there is a document that the repository lacks.
    pub(crate) fn conclude(&mut self, news: bool) -> Result<Fetched, Error> {
        let all_ended = self.have_all_ended();
        let any_stopped = self.keys.iter().any(|key| key.end == Some(Ok(())));
        let fault =
            self.keys.iter().enumerate().find_map(|(index, key)| {
                Some(key.trouble()?.at(format_args!("key {}", index + 1)))
            });
        let mut fetched = Fetched::unchanged();
        if news && self.keys.iter().any(|key| key.document.is_some()) {
            self.edition += 1;
            let documents = self.keys.iter().filter_map(|key| key.document.as_deref());
            fetched =
                Fetched::document(Connector::merge(documents)).with_tag(self.edition.to_string());
            // A key that has not answered must not lose the flags that a cache holds for it.
            if self.keys.iter().any(|key| key.document.is_none()) {
                fetched = fetched.partial();
            }
            if let Some(time) = self.changed_at() {
                fetched = fetched.changed_at(time);
            }
        }
        let max_age = self.keys.iter().filter_map(|key| key.cache_control.max_age()).min();
        match fault {
            _ if all_ended && any_stopped => Ok(fetched.last()),
            Some(fault) if all_ended => Err(fault.permanent()),
            Some(fault) if self.keys.iter().any(|key| key.fault.is_some()) => {
                Ok(fetched.with_fault(fault))
            }
            Some(why) if self.keys.iter().all(|key| key.staleness.is_some()) => {
                Ok(fetched.unconfirmed(why).with_interval(max_age))
            }
            // Nothing is to be retried, so the other keys go on at the usual interval.
            Some(why) => Ok(fetched.stale(why).with_interval(max_age)),
            None => Ok(fetched.with_interval(max_age)),
        }
    }
}

/// Marks a key's features with its place among the keys. The cache file keeps the mark, so after a
/// restart a later key's features still do not replace those of an earlier key that is silent.
fn with_rank(list: Vec<u8>, rank: usize) -> Vec<u8> {
    let Ok(features) = serde_json::from_slice::<Vec<&RawValue>>(&list) else { return list };
    let mark = |feature: &RawValue| match feature.get().strip_prefix('{') {
        Some(members) if members.trim() != "}" => format!(r#"{{"flagSdkKey":{rank},{members}"#),
        _ => feature.get().to_owned(),
    };
    let marked: Vec<_> = features.into_iter().map(mark).collect();
    format!("[{}]", marked.join(",")).into()
}

impl Key {
    /// Takes in the answer of the key at `index`. Returns whether that has a document.
    pub(crate) fn record(&mut self, index: usize, answer: Result<Answer, Error>) -> bool {
        self.fault = None;
        let answer = match answer {
            Ok(answer) => answer,
            Err(error) if error.is_permanent() => {
                self.end = Some(Err(error));
                return false;
            }
            Err(error) => {
                self.fault = Some(error);
                return false;
            }
        };
        self.staleness = answer.staleness;
        if answer.cache_control != CacheControl::AsBefore {
            self.cache_control = answer.cache_control;
        }
        let Some(document) = answer.document else { return false };
        (self.document, self.etag) = (Some(with_rank(document, index + 1).into()), answer.etag);
        self.changed_at = answer.relay.changed_at;
        if !self.lags() {
            self.newest = self.changed_at.zip(self.document.clone());
        }
        self.end = answer.is_last.then_some(Ok(()));
        true
    }

    /// After an answer, sets the time at which a key that has ended is asked again. Returns the
    /// words for that end.
    pub(crate) fn plan_restart(&mut self, index: usize, delays: &Backoff) -> Option<Error> {
        let Some(cause) = self.trouble() else {
            self.working_since.get_or_insert_with(Instant::now);
            return None;
        };
        if self.working_since.take().is_some_and(|since| since.elapsed() >= delays.first()) {
            self.restart_delays = None;
        }
        let has_ended = self.end.is_some();
        if !has_ended {
            return None;
        }
        let delay = self.restart_delays.get_or_insert_with(|| delays.clone()).next_delay();
        self.restart_at = Instant::now().checked_add(delay);
        Some(cause.at(format_args!("key {} has ended, and starts again in {delay:?}", index + 1)))
    }

    /// Whether another relay has had another document since.
    fn lags(&self) -> bool {
        let Some((newest_time, newest)) = &self.newest else { return false };
        self.changed_at.is_some_and(|time| time < *newest_time)
            && self.document.as_ref() != Some(newest)
    }

    /// Why the key's flags are not known to be current.
    fn trouble(&self) -> Option<Error> {
        match &self.end {
            Some(Ok(())) => Some(Error::new(ErrorKind::Closed, "the server has asked us to stop")),
            Some(Err(error)) => Some(error.clone()),
            None => self.fault.clone().or_else(|| self.staleness.clone()),
        }
    }
}
