//! Which handler answers a request, and on which address.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::MethodFilter;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use crate::access::Area;
use crate::caller::Caller;
use crate::gate::{self, Gate, SHARED_GET, SHARED_POST};
use crate::metrics::Route;
use crate::refusal::Cause;
use crate::shared::Shared;
use crate::{bulk, events, health, ofrep, page, relay};

const GET: MethodFilter = MethodFilter::GET;
const POST: MethodFilter = MethodFilter::POST;

type CallersGate = Gate<Arc<Caller>>;

const SINGLE: CallersGate = Gate { route: Route::Single, area: Area::Flags, admit: gate::caller };
const BULK: CallersGate = Gate { route: Route::Bulk, area: Area::Flags, admit: gate::caller };
const EVENTS: CallersGate = Gate { route: Route::Events, area: Area::Flags, admit: gate::listener };
const PROBE: Gate<()> = Gate { route: Route::Health, area: Area::Probes, admit: gate::anybody };
const HEALTH: Gate<()> =
    Gate { route: Route::Health, area: Area::Monitoring, admit: gate::anybody };
const METRICS: Gate<()> =
    Gate { route: Route::Metrics, area: Area::Monitoring, admit: gate::monitor };
const DOCUMENT: Gate<()> = Gate { route: Route::Page, area: Area::Page, admit: gate::page_visitor };
const PAGE: CallersGate = Gate { route: Route::Page, area: Area::Page, admit: gate::operator };

/// The routes for callers. Unless there is an admin address, those for operators are among them.
pub(crate) fn public<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    let mut router = Router::new();
    // A provider whose base URL ends in a slash doubles it.
    for slash in ["", "/"] {
        let (flags, events) =
            (format!("{slash}{}", ofrep::FLAGS), format!("{slash}{}", ofrep::EVENTS));
        router = router
            // Providers leave a key's slashes as they are.
            .route(&format!("{flags}/{{*key}}"), SINGLE.guard(shared, SHARED_POST, ofrep::single))
            .route(&flags, BULK.guard(shared, SHARED_POST, bulk::bulk))
            .route(&events, EVENTS.guard(shared, SHARED_GET, events::stream));
    }
    let access = shared.access.get();
    // Named environments can start to relay while the server runs.
    if access.directory.unnamed().is_none_or(|only| only.feed().is_some()) {
        router = router.merge(relay::routes(shared));
    }
    if access.admin.is_none() {
        return router.merge(admin(shared));
    }
    router
        .route("/health", PROBE.guard(shared, GET, health::brief))
        .route("/health/live", PROBE.guard(shared, GET, health::live))
}

/// The routes for operators.
pub(crate) fn admin<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    let router = Router::new()
        .route("/health", HEALTH.guard(shared, GET, health::detailed))
        .route("/health/live", HEALTH.guard(shared, GET, health::live))
        .route("/metrics", METRICS.guard(shared, GET, health::metrics));
    if !shared.has_page {
        return router;
    }
    router
        .route("/", DOCUMENT.guard(shared, GET, page::document))
        .route("/page/status", PAGE.guard(shared, GET, page::api::status))
        .route("/page/catalog", PAGE.guard(shared, GET, page::catalog::catalog))
        .route("/page/search", PAGE.guard(shared, POST, page::api::search))
        .route("/page/refresh", PAGE.guard(shared, POST, page::api::refresh))
        .route("/page/evaluate", PAGE.guard(shared, POST, page::api::evaluate))
        .route("/page/explain", PAGE.guard(shared, POST, page::api::explain))
}

/// Finishes routes that have a listener to themselves, where any other request is ours to refuse.
pub(crate) fn alone(router: Router, shared: &Arc<Shared>) -> Router {
    let refuse = |status: StatusCode| {
        let shared = Arc::clone(shared);
        move || async move {
            shared.count_refusal(Cause::UnknownRoute);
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
        return SINGLE.pass(shared, ofrep::single, request).await;
    }
    answer(router, request).await
}
