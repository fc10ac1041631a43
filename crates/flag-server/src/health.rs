//! The sources' statuses, for probes and for Prometheus.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use flag_sdk::{State, Status};
use serde_json::json;

use crate::access::Area;
use crate::message;
use crate::routes::{Answer, Shared};

#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) single: Outcomes,
    pub(crate) bulk: Outcomes,
}

#[derive(Default)]
pub(crate) struct Outcomes([AtomicU64; 2]);

impl Outcomes {
    pub(crate) fn count(&self, answer: Answer) -> Answer {
        self.0[usize::from(answer.is_err())].fetch_add(1, Ordering::Relaxed);
        answer
    }

    fn samples(&self, route: &str) -> impl Iterator<Item = (String, f64)> {
        ["answered", "refused"].iter().zip(&self.0).map(move |(outcome, count)| {
            let labels = format!(r#"{{route="{route}",outcome="{outcome}"}}"#);
            (labels, count.load(Ordering::Relaxed) as f64)
        })
    }
}

/// A restart does not help a server that waits for its flags, so this asks nothing of them.
pub(crate) async fn live(_: Arc<Shared>, _: Request) -> Answer {
    Ok(message::json(&json!({"live": true})))
}

/// Stale flags are still served, so only a server with none is unhealthy.
pub(crate) async fn health(shared: Arc<Shared>, request: Request) -> Answer {
    let statuses = shared.client.statuses();
    // An error can name a flag.
    let whole = shared.access.admits(Area::Metrics, &request);
    let describe = |it: &Status| {
        if whole { json!(it) } else { json!({"name": it.name, "state": it.state.as_str()}) }
    };
    let serving = statuses.iter().any(Status::has_flags);
    let status = if serving { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let sources = Vec::from_iter(statuses.iter().map(describe));
    let overall = shared.client.status();
    let mut body = json!({"state": overall.state.as_str(), "sources": sources});
    // An error of the sticky store, for one, belongs to no source.
    if let Some(error) = overall.last_error.filter(|_| whole) {
        body["lastError"] = error.to_string().into();
    }
    Ok((status, message::json(&body)).into_response())
}

pub(crate) async fn metrics(shared: Arc<Shared>, _: Request) -> Answer {
    let statuses = shared.client.statuses();
    let each_source = |read: fn(&Status) -> Option<f64>| {
        let sample = |it: &Status| {
            let name = it.name.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
            Some((format!(r#"{{source="{name}"}}"#), read(it)?))
        };
        Vec::from_iter(statuses.iter().filter_map(sample))
    };
    let dropped = shared.client.status().dropped.counts();
    let dropped = dropped.map(|(kind, cause, count)| {
        (format!(r#"{{kind="{kind}",cause="{cause}"}}"#), count as f64)
    });
    let Counts { single, bulk } = &shared.counts;
    let families = [
        ("flag_sdk_ready", each_source(|it| Some(u8::from(it.state == State::Ready).into()))),
        ("flag_sdk_age_seconds", each_source(|it| Some(it.age()?.as_secs_f64()))),
        ("flag_sdk_updates_total", each_source(|it| Some(it.updates as f64))),
        ("flag_sdk_errors_total", each_source(|it| Some(it.errors as f64))),
        ("flag_sdk_dropped_total", dropped.collect()),
        (
            "flag_server_requests_total",
            single.samples("single").chain(bulk.samples("bulk")).collect(),
        ),
        ("flag_server_streams", vec![(String::new(), shared.streams.open() as f64)]),
    ];
    let mut text = String::new();
    for (name, samples) in families {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        text += &format!("# HELP {name} {}\n# TYPE {name} {kind}\n", help(name));
        text.extend(samples.iter().map(|(labels, value)| format!("{name}{labels} {value}\n")));
    }
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response())
}

fn help(series: &str) -> &'static str {
    match series {
        "flag_sdk_ready" => "1 while a source's flags are known to be current, else 0.",
        "flag_sdk_age_seconds" => "The time since a source last confirmed its flags.",
        "flag_sdk_updates_total" => "Updates of the flags that a source delivered.",
        "flag_sdk_errors_total" => "Errors that a source reported.",
        "flag_sdk_dropped_total" => "Records and assignments that were lost, by cause.",
        "flag_server_requests_total" => "Requests for evaluations, by route and outcome.",
        _ => "Event streams that are open.",
    }
}
