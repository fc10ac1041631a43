//! The routes for probes and for Prometheus.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use flag_sdk::{Client, State, Status, Value};
use serde_json::{Map, json};

use crate::access::Area;
use crate::directory::Directory;
use crate::refusal::Refusal;
use crate::shared::{Answer, Shared};
use crate::{message, metrics};

/// A restart does not help a server that waits for its flags, so this asks nothing of them.
pub(crate) async fn live(_: Arc<Shared>, (): (), _: Request) -> Answer {
    Ok(message::json(&json!({"live": true})))
}

/// The health, with its details for a caller who may see them. An error can name a flag.
pub(crate) async fn detailed(shared: Arc<Shared>, (): (), request: Request) -> Answer {
    let access = shared.access.get();
    Ok(health(&access.directory, access.admits(Area::Monitoring, &request)))
}

/// The health, with only the sources' names and states.
pub(crate) async fn brief(shared: Arc<Shared>, (): (), _: Request) -> Answer {
    Ok(health(&shared.access.get().directory, false))
}

/// Stale flags are still served, so only a server with none is unhealthy.
fn health(directory: &Directory, has_details: bool) -> Response {
    let clients = || directory.environments.iter().map(|environment| environment.client());
    let serving = clients().flat_map(Client::statuses).any(|status| status.has_flags());
    let body = match directory.unnamed() {
        Some(only) => describe(only.client(), has_details),
        None => {
            let mut environments = Map::new();
            for it in &directory.environments {
                let name = it.name().unwrap_or_default().to_owned();
                environments.insert(name, describe(it.client(), has_details));
            }
            let state = match serving {
                false => State::NotReady,
                true if clients().all(|it| it.status().state == State::Ready) => State::Ready,
                true => State::Stale,
            };
            json!({"state": state.as_str(), "environments": environments})
        }
    };
    let status = if serving { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, message::json(&body)).into_response()
}

fn describe(client: &Client, has_details: bool) -> Value {
    let source = |it: &Status| {
        if has_details { json!(it) } else { json!({"name": it.name, "state": it.state.as_str()}) }
    };
    let sources = Vec::from_iter(client.statuses().iter().map(source));
    let overall = client.status();
    let mut body = json!({"state": overall.state.as_str(), "sources": sources});
    // An error of the sticky store, for one, belongs to no source.
    if let Some(error) = overall.last_error.filter(|_| has_details) {
        body["lastError"] = error.to_string().into();
    }
    body
}

pub(crate) async fn metrics(shared: Arc<Shared>, (): (), _: Request) -> Answer {
    // The series of thousands of flags take long enough to hold up a worker's other requests.
    let render = move || {
        let directory = Arc::clone(&shared.access.get().directory);
        let environments = directory.environments.iter();
        let mut texts = Vec::from_iter(environments.map(|it| it.state.metrics.render(it.client())));
        if directory.unnamed().is_none() {
            texts.push(shared.metrics.render());
        }
        metrics::join(&texts)
    };
    let text = tokio::task::spawn_blocking(render).await.map_err(Refusal::internal)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text).into_response())
}
