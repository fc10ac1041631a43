//! The series for Prometheus. No label holds anything that a caller has sent.

use std::collections::{BTreeMap, HashMap};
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
    RelayPoll,
    RelayStream,
    RemoteEvaluation,
}

impl Route {
    /// In the order of the variants.
    const LABELS: [&str; 9] = [
        "single",
        "bulk",
        "events",
        "health",
        "metrics",
        "page",
        "relay_poll",
        "relay_stream",
        "remote_evaluation",
    ];
}

/// The series of requests, in a recorder of their own. An application's global one is left alone,
/// and an environment's series go when it does.
pub(crate) struct RequestMetrics {
    recorder: PrometheusRecorder,
    durations: [Histogram; Route::LABELS.len()],
    times_recorded: AtomicU32,
}

pub(crate) struct EnvironmentMetrics {
    pub(crate) requests: RequestMetrics,
    client: telemetry::Metrics,
    /// Each flag's counters. Finding one in the recorder costs more than the evaluation does.
    evaluations: RwLock<HashMap<String, CountersByReason, RandomState>>,
    pub(crate) single: Outcomes,
    pub(crate) bulk: Outcomes,
    pub(crate) streams_withheld: Counter,
    pub(crate) streams: Gauge,
}

type CountersByReason = Vec<(Reason, Counter)>;

/// What became of the requests that one of the routes for evaluations has admitted.
pub(crate) struct Outcomes {
    answered: Counter,
    refused: Counter,
}

impl RequestMetrics {
    pub(crate) fn new(environment: Option<&str>) -> Self {
        // Only an empty list of buckets is an error.
        let mut builder = PrometheusBuilder::new().set_buckets(&BUCKETS).unwrap_or_default();
        if let Some(name) = environment {
            builder = builder.add_global_label("environment", label(name));
        }
        let recorder = builder.build_recorder();
        let durations = with_local_recorder(&recorder, || {
            describe();
            // A series that starts at zero shows its first increase.
            for cause in Cause::ALL {
                counter!(REFUSALS, "cause" => cause.label()).increment(0);
            }
            Route::LABELS.map(|route| histogram!(DURATION, "route" => route))
        });
        Self { recorder, durations, times_recorded: AtomicU32::new(0) }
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

    pub(crate) fn render(&self) -> String {
        self.recorder.handle().render()
    }
}

impl EnvironmentMetrics {
    pub(crate) fn new(environment: Option<&str>) -> Self {
        let requests = RequestMetrics::new(environment);
        let (single, bulk, streams_withheld, streams) =
            with_local_recorder(&requests.recorder, || {
                (
                    Outcomes::new("single"),
                    Outcomes::new("bulk"),
                    counter!(STREAMS_WITHHELD),
                    gauge!(STREAMS),
                )
            });
        Self {
            requests,
            client: telemetry::Metrics::default(),
            evaluations: RwLock::default(),
            single,
            bulk,
            streams_withheld,
            streams,
        }
    }

    pub(crate) fn count_evaluation(&self, key: &str, evaluation: &Evaluation<'_>) {
        let reason = evaluation.reason();
        if self.count_if_remembered(key, reason) {
            return;
        }
        let counter = with_local_recorder(&self.requests.recorder, || {
            self.client.counter(&label(key), evaluation)
        });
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

    /// Every series as it is now, in Prometheus's text format.
    pub(crate) fn render(&self, client: &Client) -> String {
        with_local_recorder(&self.requests.recorder, || self.client.report(client));
        self.requests.render()
    }
}

/// The exporter takes a backslash for an escape, which would give two texts one series.
fn label(text: &str) -> String {
    text.replace('\\', r"\\")
}

/// Joins the texts of several recorders. Prometheus wants all series of one name together, under
/// one heading.
pub(crate) fn join(texts: &[String]) -> String {
    let mut families = BTreeMap::<String, String>::new();
    for family in texts.iter().flat_map(|text| text.split_terminator("\n\n")) {
        let (heading, series): (Vec<_>, Vec<_>) =
            family.lines().partition(|it| it.starts_with('#'));
        let joined = families.entry(heading.join("\n")).or_default();
        joined.extend(series.into_iter().flat_map(|line| [line, "\n"]));
    }
    families.into_iter().map(|(heading, series)| format!("{heading}\n{series}\n")).collect()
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
