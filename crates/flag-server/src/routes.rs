//! Which handler answers a request, and on which address.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use crate::access::Area;
use crate::caller::Caller;
use crate::gate::{self, Admitted, Gate};
use crate::metrics::Route;
use crate::refusal::Cause;
use crate::shared::{Answer, Shared};
use crate::{bulk, events, health, ofrep, page};

const GET: MethodFilter = MethodFilter::GET;
const POST: MethodFilter = MethodFilter::POST;
/// A browser asks with this before it sends a request to another origin.
const OPTIONS: MethodFilter = MethodFilter::OPTIONS;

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
            .route(
                &format!("{flags}/{{*key}}"),
                guard(shared, POST.or(OPTIONS), &SINGLE, ofrep::single),
            )
            .route(&flags, guard(shared, POST.or(OPTIONS), &BULK, bulk::bulk))
            .route(&events, guard(shared, GET.or(OPTIONS), &EVENTS, events::stream));
    }
    if shared.access.get().admin.is_none() {
        return router.merge(admin(shared));
    }
    router
        .route("/health", guard(shared, GET, &PROBE, health::brief))
        .route("/health/live", guard(shared, GET, &PROBE, health::live))
}

/// The routes for operators.
pub(crate) fn admin<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    let router = Router::new()
        .route("/health", guard(shared, GET, &HEALTH, health::detailed))
        .route("/health/live", guard(shared, GET, &HEALTH, health::live))
        .route("/metrics", guard(shared, GET, &METRICS, health::metrics));
    if !shared.has_page {
        return router;
    }
    router
        .route("/", guard(shared, GET, &DOCUMENT, page::document))
        .route("/page/status", guard(shared, GET, &PAGE, page::api::status))
        .route("/page/catalog", guard(shared, GET, &PAGE, page::catalog::catalog))
        .route("/page/search", guard(shared, POST, &PAGE, page::api::search))
        .route("/page/refresh", guard(shared, POST, &PAGE, page::api::refresh))
        .route("/page/evaluate", guard(shared, POST, &PAGE, page::api::evaluate))
        .route("/page/explain", guard(shared, POST, &PAGE, page::api::explain))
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

fn guard<S, Visitor, F>(
    shared: &Arc<Shared>,
    methods: MethodFilter,
    gate: &'static Gate<Visitor>,
    handler: impl Fn(Arc<Shared>, Visitor, Request) -> F + Copy + Send + Sync + 'static,
) -> MethodRouter<S>
where
    S: Clone + Send + Sync + 'static,
    Visitor: Admitted,
    F: Future<Output = Answer> + Send + 'static,
{
    let shared = Arc::clone(shared);
    on(methods, move |request: Request| gate.pass(shared, handler, request))
}
