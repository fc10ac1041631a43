//! A client's series for the `metrics` crate.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use flag_core::{Evaluation, Reason};
use flag_repo::{Error, State};
use metrics::{Counter, Gauge, Key, Label, Unit, counter, describe_counter, describe_gauge, gauge};

use crate::task::Task;
use crate::{Client, ClientBuilder, Usage, lock};

/// A recorder's address, a source's name, and the number of the client that reports under it.
type Claim = (usize, String, usize);

/// What the clients that are open report under. Recorders are global, so this has to be.
static CLAIMS: Mutex<BTreeSet<Claim>> = Mutex::new(BTreeSet::new());

impl ClientBuilder {
    /// Reports to the `metrics` crate's recorder: evaluations as they happen, and the sources'
    /// statuses every second and on `flush`. It needs a runtime.
    ///
    /// If another client that is open has a source of the same name, this client's series get
    /// the label `client="2"`, and so on.
    pub fn metrics(mut self) -> Self {
        if self.engine.metrics.is_some() {
            return self;
        }
        let metrics = Arc::new(Metrics::default());
        self.engine.metrics = Some(Arc::clone(&metrics));
        self.usage_sink(move |usage: &Usage<'_>| {
            metrics.counter_as(usage.key, &usage.evaluation, usage.reason()).increment(1);
        })
    }
}

/// A client's series, for a program that chooses when to report them and which evaluations count.
/// They go to the recorder that is current at each call. Most programs want
/// [`ClientBuilder::metrics`] instead.
///
/// Keep one for each client and recorder. Dropping it sets `flag_sdk_ready` to 0.
#[derive(Debug, Default)]
pub struct Metrics {
    /// It is set only if there is another client to tell this one from.
    client_label: OnceLock<Label>,
    reported: Mutex<Reported>,
}

#[derive(Debug, Default)]
struct Reported {
    claims: Vec<Claim>,
    /// Once the client has ended, its gauges can belong to another.
    has_ended: bool,
    ready: Vec<Gauge>,
    /// Counters get the difference, so that a client can go on from one that it replaces.
    totals: HashMap<Key, u64>,
}

impl Metrics {
    pub(crate) fn start(&self, client: &Client) -> Result<Task, Error> {
        self.claim(&client.0.engine.names);
        let inner = Arc::downgrade(&client.0);
        Task::spawn(async move {
            while let Some(client) = inner.upgrade().map(Client) {
                if let Some(metrics) = &client.0.engine.metrics {
                    metrics.report(&client);
                }
                drop(client);
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        })
    }

    /// Takes the lowest number under which none of the sources' names is in use.
    fn claim(&self, names: &[String]) {
        let recorder = metrics::with_recorder(|recorder| std::ptr::from_ref(recorder).addr());
        let wanted = |number| names.iter().map(move |name| (recorder, name.clone(), number));
        let (mut claims, mut number) = (lock(&CLAIMS), 1);
        while wanted(number).any(|claim| claims.contains(&claim)) {
            number += 1;
        }
        claims.extend(wanted(number));
        drop(claims);
        lock(&self.reported).claims = wanted(number).collect();
        if number > 1 {
            self.client_label.set(Label::new("client", number.to_string())).ok();
        }
    }

    fn labels<const N: usize>(&self, own: [Label; N]) -> Vec<Label> {
        own.into_iter().chain(self.client_label.get().cloned()).collect()
    }

    /// The series of `flag_sdk_evaluations_total` in which this evaluation of the flag `key` counts.
    pub fn counter(&self, key: &str, evaluation: &Evaluation<'_>) -> Counter {
        self.counter_as(key, evaluation, evaluation.reason())
    }

    fn counter_as(&self, key: &str, evaluation: &Evaluation<'_>, reason: Reason) -> Counter {
        // Callers choose keys, so unknown ones could make any number of series.
        let is_known = evaluation.source().is_some() || evaluation.reason() == Reason::Malformed;
        let flag = if is_known { key } else { "(unknown)" };
        let own = [Label::new("flag", flag.to_owned()), Label::new("reason", reason.as_str())];
        counter!("flag_sdk_evaluations_total", self.labels(own))
    }

    /// Brings the series of the client's sources, services and losses up to date.
    pub fn report(&self, client: &Client) {
        // The application can install its recorder after it has built the client.
        describe();
        let mut reported = lock(&self.reported);
        reported.ready.clear();
        for status in client.statuses() {
            let labels = self.labels([Label::new("source", status.name.clone())]);
            reported.raise("flag_sdk_updates_total", labels.clone(), status.updates);
            reported.raise("flag_sdk_errors_total", labels.clone(), status.errors);
            if reported.has_ended {
                continue;
            }
            let ready = gauge!("flag_sdk_ready", labels.clone());
            ready.set(u8::from(status.state == State::Ready));
            reported.ready.push(ready);
            if let Some(age) = status.age() {
                gauge!("flag_sdk_age_seconds", labels).set(age);
            }
        }
        for service in &client.0.engine.services.all {
            let labels = self.labels([Label::new("service", service.name)]);
            let errors = service.errors.load(Ordering::Relaxed);
            reported.raise("flag_sdk_service_errors_total", labels, errors);
        }
        for (kind, cause, count) in client.status().dropped.counts() {
            let labels = self.labels([Label::new("kind", kind), Label::new("cause", cause)]);
            reported.raise("flag_sdk_dropped_total", labels, count);
        }
    }

    /// Says that the client is no longer ready, and leaves its series to the next one.
    pub(crate) fn end(&self) {
        let mut reported = lock(&self.reported);
        reported.has_ended = true;
        for ready in reported.ready.drain(..) {
            ready.set(0);
        }
        for claim in reported.claims.drain(..) {
            lock(&CLAIMS).remove(&claim);
        }
    }
}

impl Drop for Metrics {
    fn drop(&mut self) {
        self.end();
    }
}

impl Reported {
    fn raise(&mut self, name: &'static str, labels: Vec<Label>, total: u64) {
        let before = self.totals.insert(Key::from_parts(name, labels.clone()), total);
        counter!(name, labels).increment(total.saturating_sub(before.unwrap_or(0)));
    }
}

fn describe() {
    describe_counter!("flag_sdk_evaluations_total", "Evaluations, by flag and reason.");
    describe_counter!("flag_sdk_updates_total", "Updates of the flags that a source delivered.");
    describe_counter!("flag_sdk_errors_total", "Errors that a source reported.");
    describe_counter!(
        "flag_sdk_service_errors_total",
        "Errors of the sticky store, the sender of events and the group resolver."
    );
    describe_counter!(
        "flag_sdk_dropped_total",
        "Records and assignments that were lost, by cause."
    );
    describe_gauge!("flag_sdk_ready", "1 while a source's flags are known to be current, else 0.");
    describe_gauge!(
        "flag_sdk_age_seconds",
        Unit::Seconds,
        "The time since a source last confirmed its flags."
    );
}
