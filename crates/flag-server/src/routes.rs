//! Which handler answers a request, and on which address.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use crate::access::{self, Area};
use crate::metrics::Route;
use crate::refusal::Cause;
use crate::shared::{Answer, Shared};
use crate::{bulk, events, health, ofrep, page};

const GET: MethodFilter = MethodFilter::GET;
const POST: MethodFilter = MethodFilter::POST;
/// A browser asks with this before it sends a request to another origin.
const OPTIONS: MethodFilter = MethodFilter::OPTIONS;

/// How a handler's requests are timed, and who may send them.
#[derive(Clone, Copy)]
struct Gate {
    route: Route,
    area: Area,
    /// Whether it answers without the area's token too, since it shows nothing then.
    is_open: bool,
}

const SINGLE: Gate = Gate { route: Route::Single, area: Area::Flags, is_open: false };
const BULK: Gate = Gate { route: Route::Bulk, area: Area::Flags, is_open: false };
const EVENTS: Gate = Gate { route: Route::Events, area: Area::Events, is_open: false };
const PROBE: Gate = Gate { route: Route::Health, area: Area::Probes, is_open: true };
const HEALTH: Gate = Gate { route: Route::Health, area: Area::Monitoring, is_open: true };
const METRICS: Gate = Gate { route: Route::Metrics, area: Area::Monitoring, is_open: false };
const DOCUMENT: Gate = Gate { route: Route::Page, area: Area::Page, is_open: true };
const PAGE: Gate = Gate { route: Route::Page, area: Area::Page, is_open: false };

/// The routes for callers. Unless there is an admin address, those for operators are among them.
pub(crate) fn public<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    let mut router = Router::new();
    // A provider whose base URL ends in a slash doubles it.
    for slash in ["", "/"] {
        let (flags, events) =
            (format!("{slash}{}", ofrep::FLAGS), format!("{slash}{}", ofrep::EVENTS));
        router = router
            // Providers leave a key's slashes as they are.
            .route(
                &format!("{flags}/{{*key}}"),
                guard(shared, POST.or(OPTIONS), SINGLE, ofrep::single),
            )
            .route(&flags, guard(shared, POST.or(OPTIONS), BULK, bulk::bulk))
            .route(&events, guard(shared, GET.or(OPTIONS), EVENTS, events::stream));
    }
    if shared.access.admin.is_none() {
        return router.merge(admin(shared));
    }
    router
        .route("/health", guard(shared, GET, PROBE, health::brief))
        .route("/health/live", guard(shared, GET, PROBE, health::live))
}

/// The routes for operators.
pub(crate) fn admin<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    let router = Router::new()
        .route("/health", guard(shared, GET, HEALTH, health::detailed))
        .route("/health/live", guard(shared, GET, HEALTH, health::live))
        .route("/metrics", guard(shared, GET, METRICS, health::metrics));
    if !shared.access.has_page {
        return router;
    }
    router
        .route("/", guard(shared, GET, DOCUMENT, page::document))
        .route("/page/status", guard(shared, GET, PAGE, page::api::status))
        .route("/page/catalog", guard(shared, GET, PAGE, page::catalog::catalog))
        .route("/page/search", guard(shared, POST, PAGE, page::api::search))
        .route("/page/refresh", guard(shared, POST, PAGE, page::api::refresh))
        .route("/page/evaluate", guard(shared, POST, PAGE, page::api::evaluate))
        .route("/page/explain", guard(shared, POST, PAGE, page::api::explain))
}

/// Finishes routes that have a listener to themselves, where any other request is ours to refuse.
pub(crate) fn alone(router: Router, shared: &Arc<Shared>) -> Router {
    let refuse = |status: StatusCode| {
        let shared = Arc::clone(shared);
        move || async move {
            shared.metrics.count_refusal(Cause::UnknownRoute);
            status
        }
    };
    router
        .fallback(refuse(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(refuse(StatusCode::METHOD_NOT_ALLOWED))
        // This makes the routes once, and not for each request.
        .with_state(())
}

pub(crate) async fn answer(router: Router, request: Request) -> Response {
    TowerToHyperService::new(router).call(request).await.into_response()
}

/// Answers as the [`public`] routes do. Nearly every request is a single evaluation, which skips
/// the routing.
pub(crate) async fn answer_public(
    shared: Arc<Shared>,
    router: Router,
    request: Request,
) -> Response {
    if request.method() == Method::POST && ofrep::key_in(request.uri().path()).is_some() {
        return handle(shared, SINGLE, ofrep::single, request).await;
    }
    answer(router, request).await
}

fn guard<S, F>(
    shared: &Arc<Shared>,
    methods: MethodFilter,
    gate: Gate,
    handler: impl Fn(Arc<Shared>, Request) -> F + Copy + Send + Sync + 'static,
) -> MethodRouter<S>
where
    S: Clone + Send + Sync + 'static,
    F: Future<Output = Answer> + Send + 'static,
{
    let shared = Arc::clone(shared);
    on(methods, move |request: Request| handle(shared, gate, handler, request))
}

/// Runs `handler` if the request may pass `gate`, and keeps the metrics.
async fn handle<F: Future<Output = Answer>>(
    shared: Arc<Shared>,
    gate: Gate,
    handler: impl Fn(Arc<Shared>, Request) -> F,
    request: Request,
) -> Response {
    let (began, access) = (Instant::now(), &shared.access);
    let mut origin = None;
    let answer = async {
        origin = access.check_sender(gate.area, &request)?;
        if request.method() == Method::OPTIONS {
            return Ok(access::preflight(&request));
        }
        if gate.area == Area::Page && access.page_token_is_public() {
            return Err(access::page_is_off());
        }
        if !gate.is_open && !access.admits(gate.area, &request) {
            return Err(access::unauthorized(&request));
        }
        handler(Arc::clone(&shared), request).await
    };
    let response = answer.await.unwrap_or_else(|refusal| {
        shared.metrics.count_refusal(refusal.cause);
        refusal.into_response()
    });
    shared.metrics.record_time(gate.route, began.elapsed());
    access::shared_with(origin, response)
}
