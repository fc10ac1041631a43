//! Which handler answers a request, and who may ask.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use flag_sdk::Client;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use crate::access::{self, Access, Area};
use crate::changes::Changes;
use crate::events::{self, Streams};
use crate::health::{self, Counts};
use crate::message::Refusal;
use crate::rendered::Rendered;
use crate::{bulk, ofrep, page};

pub(crate) const PAGE_IS_OFF: &str = "the page is off, since other origins are allowed and so browsers \
    have the token; give the page a token of its own with --page-token or `Server::page_token`";

pub(crate) struct Shared {
    pub(crate) client: Client,
    pub(crate) access: Access,
    pub(crate) changes: Changes,
    pub(crate) streams: Streams,
    pub(crate) rendered: Rendered,
    pub(crate) records_bulk: bool,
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

    let mut router = Router::new();
    // A provider whose base URL ends in a slash doubles it.
    for slash in ["", "/"] {
        let (flags, events) =
            (format!("{slash}{}", ofrep::FLAGS), format!("{slash}{}", ofrep::EVENTS));
        router = router
            // Providers leave a key's slashes as they are.
            .route(&format!("{flags}/{{*key}}"), guard(shared, OFREP, Area::Flags, ofrep::single))
            .route(&flags, guard(shared, OFREP, Area::Flags, bulk::bulk))
            .route(
                &events,
                guard(shared, GET.or(MethodFilter::OPTIONS), Area::Events, events::stream),
            );
    }
    let router = router
        .route("/health", guard(shared, GET, Area::Open, health::health))
        .route("/health/live", guard(shared, GET, Area::Open, health::live))
        .route("/metrics", guard(shared, GET, Area::Metrics, health::metrics));
    if !has_page {
        return router;
    }
    router
        .route("/", guard(shared, GET, Area::Open, page::document))
        .route("/page/status", guard(shared, GET, Area::Page, page::api::status))
        .route("/page/catalog", guard(shared, GET, Area::Page, page::api::catalog))
        .route("/page/search", guard(shared, POST, Area::Page, page::api::search))
        .route("/page/refresh", guard(shared, POST, Area::Page, page::api::refresh))
        .route("/page/evaluate", guard(shared, POST, Area::Page, page::api::evaluate))
        .route("/page/explain", guard(shared, POST, Area::Page, page::api::explain))
}

/// Answers as `router` does. Nearly every request is a single evaluation, which skips the routing.
pub(crate) async fn answer(shared: Arc<Shared>, router: Router, request: Request) -> Response {
    if request.method() == Method::POST && ofrep::key_in(request.uri().path()).is_some() {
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
    } else if area == Area::Page && shared.access.page_token_is_public() {
        Err(page_is_off())
    } else if shared.access.admits(area, &request) {
        handler(shared, request).await
    } else {
        Err(access::unauthorized())
    };
    access::shared_with(origin, answer.into_response())
}

pub(crate) fn page_is_off() -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, PAGE_IS_OFF)
}
