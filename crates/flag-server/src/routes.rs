//! Which handler answers a request, and who may ask.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use flag_sdk::Client;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use crate::access::{self, Access, Area};
use crate::changes::{self, Changes};
use crate::health::{self, Counts};
use crate::message::Refusal;
use crate::{ofrep, page};

pub(crate) struct Shared {
    pub(crate) client: Client,
    pub(crate) access: Access,
    pub(crate) changes: Changes,
    pub(crate) counts: Counts,
}

pub(crate) type Answer = Result<Response, Refusal>;

pub(crate) fn router<S: Clone + Send + Sync + 'static>(
    shared: &Arc<Shared>,
    has_page: bool,
) -> Router<S> {
    const GET: MethodFilter = MethodFilter::GET;
    const POST: MethodFilter = MethodFilter::POST;
    // A browser asks with OPTIONS before it posts to another origin.
    const OFREP: MethodFilter = POST.or(MethodFilter::OPTIONS);

    // Providers leave a key's slashes as they are.
    let single = format!("{}/{{*key}}", ofrep::FLAGS);
    let router = Router::new()
        .route(&single, guard(shared, OFREP, Area::Flags, ofrep::single))
        .route(ofrep::FLAGS, guard(shared, OFREP, Area::Flags, ofrep::bulk))
        .route(
            ofrep::EVENTS,
            guard(shared, GET.or(MethodFilter::OPTIONS), Area::Events, changes::stream),
        )
        .route("/health", guard(shared, GET, Area::Open, health::health))
        .route("/metrics", guard(shared, GET, Area::Metrics, health::metrics));
    if !has_page {
        return router;
    }
    router
        .route("/", guard(shared, GET, Area::Open, page::document))
        .route("/page/status", guard(shared, GET, Area::Page, page::api::status))
        .route("/page/catalog", guard(shared, GET, Area::Page, page::api::catalog))
        .route("/page/refresh", guard(shared, POST, Area::Page, page::api::refresh))
        .route("/page/evaluate", guard(shared, POST, Area::Page, page::api::evaluate))
        .route("/page/explain", guard(shared, POST, Area::Page, page::api::explain))
}

/// Answers as `router` does. Nearly every request is a single evaluation, which skips the routing.
pub(crate) async fn answer(shared: Arc<Shared>, router: Router, request: Request) -> Response {
    let key = request.uri().path().strip_prefix(ofrep::FLAGS).and_then(|it| it.strip_prefix('/'));
    if request.method() == Method::POST && key.is_some_and(|key| !key.is_empty()) {
        return admit(shared, Area::Flags, ofrep::single, request).await;
    }
    TowerToHyperService::new(router).call(request).await.into_response()
}

fn guard<S, F>(
    shared: &Arc<Shared>,
    methods: MethodFilter,
    area: Area,
    handler: impl Fn(Arc<Shared>, Request) -> F + Copy + Send + Sync + 'static,
) -> MethodRouter<S>
where
    S: Clone + Send + Sync + 'static,
    F: Future<Output = Answer> + Send + 'static,
{
    let shared = Arc::clone(shared);
    on(methods, move |request: Request| admit(shared, area, handler, request))
}

/// Runs `handler` for the requests that may enter `area`.
async fn admit<F: Future<Output = Answer>>(
    shared: Arc<Shared>,
    area: Area,
    handler: impl Fn(Arc<Shared>, Request) -> F,
    request: Request,
) -> Response {
    let origin = match shared.access.check_sender(area, &request) {
        Ok(origin) => origin,
        Err(refusal) => return refusal.into_response(),
    };
    let answer = if request.method() == Method::OPTIONS {
        Ok(access::preflight(&request))
    } else if shared.access.admits(area, &request) {
        handler(shared, request).await
    } else {
        Err(access::unauthorized())
    };
    access::shared_with(origin, answer.into_response())
}
