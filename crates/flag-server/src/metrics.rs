//! The series for Prometheus. No label holds anything that a caller has sent.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{PoisonError, RwLock};
use std::time::Duration;

use flag_sdk::{Client, Evaluation, Reason, telemetry};
use foldhash::fast::RandomState;
use metrics::{
    Counter, Gauge, Histogram, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram, with_local_recorder,
};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use crate::refusal::Cause;

const REQUESTS: &str = "flag_server_requests_total";
const DURATION: &str = "flag_server_request_duration_seconds";
const REFUSALS: &str = "flag_server_refusals_total";
const STREAMS: &str = "flag_server_streams";
const STREAMS_WITHHELD: &str = "flag_server_streams_withheld_total";

/// In seconds, from an evaluation in memory to a body that never comes.
const BUCKETS: [f64; 15] = [
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5,
    10.0,
];
/// The recorder keeps each time until it is told to sort them into buckets, and nobody need scrape.
const TIMES_BETWEEN_UPKEEPS: u32 = 1024;

/// Requests that are timed together.
#[derive(Clone, Copy)]
pub(crate) enum Route {
    Single,
    Bulk,
    Events,
    Health,
    Metrics,
    Page,
}

impl Route {
    /// In the order of the variants.
    const LABELS: [&str; 6] = ["single", "bulk", "events", "health", "metrics", "page"];
}

/// The recorder is the server's own, so an application's global one is left alone.
pub(crate) struct Metrics {
    recorder: PrometheusRecorder,
    client: telemetry::Metrics,
    /// Each flag's counters. Finding one in the recorder costs more than the evaluation does.
    evaluations: RwLock<HashMap<String, CountersByReason, RandomState>>,
    pub(crate) single: Outcomes,
    pub(crate) bulk: Outcomes,
    pub(crate) streams_withheld: Counter,
    streams: Gauge,
    durations: [Histogram; Route::LABELS.len()],
    times_recorded: AtomicU32,
}

type CountersByReason = Vec<(Reason, Counter)>;

/// What became of the requests that one of the routes for evaluations has admitted.
pub(crate) struct Outcomes {
    answered: Counter,
    refused: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        // Only an empty list of buckets is an error.
        let builder = PrometheusBuilder::new().set_buckets(&BUCKETS).unwrap_or_default();
        let recorder = builder.build_recorder();
        let (single, bulk, streams_withheld, streams, durations) = {
            let _current = metrics::set_default_local_recorder(&recorder);
            describe();
            // A series that starts at zero shows its first increase.
            for cause in Cause::ALL {
                counter!(REFUSALS, "cause" => cause.label()).increment(0);
            }
            (
                Outcomes::new("single"),
                Outcomes::new("bulk"),
                counter!(STREAMS_WITHHELD),
                gauge!(STREAMS),
                Route::LABELS.map(|route| histogram!(DURATION, "route" => route)),
            )
        };
        Self {
            recorder,
            client: telemetry::Metrics::default(),
            evaluations: RwLock::default(),
            single,
            bulk,
            streams_withheld,
            streams,
            durations,
            times_recorded: AtomicU32::new(0),
        }
    }

    pub(crate) fn count_evaluation(&self, key: &str, evaluation: &Evaluation<'_>) {
        let reason = evaluation.reason();
        if self.count_if_remembered(key, reason) {
            return;
        }
        // The exporter takes a backslash for an escape, which would give two flags one series.
        let label = key.replace('\\', r"\\");
        let counter =
            with_local_recorder(&self.recorder, || self.client.counter(&label, evaluation));
        counter.increment(1);
        // Callers can make up any number of keys that no source has.
        if evaluation.source().is_some() {
            let mut evaluations = self.evaluations.write().unwrap_or_else(PoisonError::into_inner);
            evaluations.entry(key.to_owned()).or_default().push((reason, counter));
        }
    }

    fn count_if_remembered(&self, key: &str, reason: Reason) -> bool {
        let evaluations = self.evaluations.read().unwrap_or_else(PoisonError::into_inner);
        let Some(counters) = evaluations.get(key) else { return false };
        let Some((_, counter)) = counters.iter().find(|(it, _)| *it == reason) else {
            return false;
        };
        counter.increment(1);
        true
    }

    pub(crate) fn count_refusal(&self, cause: Cause) {
        with_local_recorder(&self.recorder, || counter!(REFUSALS, "cause" => cause.label()))
            .increment(1);
    }

    pub(crate) fn record_time(&self, route: Route, time: Duration) {
        self.durations[route as usize].record(time);
        if self.times_recorded.fetch_add(1, Ordering::Relaxed).is_multiple_of(TIMES_BETWEEN_UPKEEPS)
        {
            self.recorder.handle().run_upkeep();
        }
    }

    /// Every series as it is now, in Prometheus's text format.
    pub(crate) fn render(&self, client: &Client, open_streams: usize) -> String {
        with_local_recorder(&self.recorder, || self.client.report(client));
        self.streams.set(open_streams as f64);
        self.recorder.handle().render()
    }
}

impl Outcomes {
    fn new(route: &'static str) -> Self {
        let counter = |outcome| counter!(REQUESTS, "route" => route, "outcome" => outcome);
        Self { answered: counter("answered"), refused: counter("refused") }
    }

    pub(crate) fn count<T, E>(&self, answer: &Result<T, E>) {
        match answer {
            Ok(_) => self.answered.increment(1),
            Err(_) => self.refused.increment(1),
        }
    }
}

fn describe() {
    describe_counter!(REQUESTS, "Requests for evaluations, by route and outcome.");
    describe_histogram!(DURATION, "The time from a request's head until its answer is ready.");
    describe_counter!(REFUSALS, "Requests that were refused, by cause.");
    describe_gauge!(STREAMS, "Event streams that are open.");
    describe_counter!(
        STREAMS_WITHHELD,
        "Bulk answers that announced no event stream, since the streams were full."
    );
}
