//! The routes for probes and for Prometheus.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use flag_sdk::{Client, Status};
use serde_json::json;

use crate::access::Area;
use crate::message;
use crate::refusal::Refusal;
use crate::shared::{Answer, Shared};

/// A restart does not help a server that waits for its flags, so this asks nothing of them.
pub(crate) async fn live(_: Arc<Shared>, _: Request) -> Answer {
    Ok(message::json(&json!({"live": true})))
}

/// The health, with its details for a caller who may see them. An error can name a flag.
pub(crate) async fn detailed(shared: Arc<Shared>, request: Request) -> Answer {
    Ok(health(&shared.client, shared.access.admits(Area::Monitoring, &request)))
}

/// The health, with only the sources' names and states.
pub(crate) async fn brief(shared: Arc<Shared>, _: Request) -> Answer {
    Ok(health(&shared.client, false))
}

/// Stale flags are still served, so only a server with none is unhealthy.
fn health(client: &Client, has_details: bool) -> Response {
    let statuses = client.statuses();
    let describe = |it: &Status| {
        if has_details { json!(it) } else { json!({"name": it.name, "state": it.state.as_str()}) }
    };
    let serving = statuses.iter().any(Status::has_flags);
    let status = if serving { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    let sources = Vec::from_iter(statuses.iter().map(describe));
    let overall = client.status();
    let mut body = json!({"state": overall.state.as_str(), "sources": sources});
    // An error of the sticky store, for one, belongs to no source.
    if let Some(error) = overall.last_error.filter(|_| has_details) {
        body["lastError"] = error.to_string().into();
    }
    (status, message::json(&body)).into_response()
}

pub(crate) async fn metrics(shared: Arc<Shared>, _: Request) -> Answer {
    // The series of thousands of flags take long enough to hold up a worker's other requests.
    let render = move || shared.metrics.render(&shared.client, shared.streams.open());
    let text = tokio::task::spawn_blocking(render).await.map_err(Refusal::internal)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response())
}
