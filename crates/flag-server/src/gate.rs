//! What a request passes on its way to a handler.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, on};
use percent_encoding::percent_decode_str;

use crate::Environment;
use crate::access::{self, Access, Area};
use crate::caller::Caller;
use crate::metrics::Route;
use crate::question::parameter;
use crate::refusal::{Cause, Refusal};
use crate::shared::{Answer, Shared};

/// For routes that other origins can use, where a browser first asks with `OPTIONS`.
pub(crate) const SHARED_GET: MethodFilter = MethodFilter::GET.or(MethodFilter::OPTIONS);
pub(crate) const SHARED_POST: MethodFilter = MethodFilter::POST.or(MethodFilter::OPTIONS);

/// How a handler's requests are timed, and who may send them.
pub(crate) struct Gate<Visitor> {
    pub(crate) route: Route,
    pub(crate) area: Area,
    /// Tells who has sent a request, or why it is refused.
    pub(crate) admit: fn(&Access, &Request) -> Result<Visitor, Refusal>,
}

/// Somebody whom a gate has admitted.
pub(crate) trait Admitted: Send + 'static {
    /// The environment in whose metrics the request counts.
    fn environment(&self) -> Option<&Arc<Environment>>;
}

impl Admitted for () {
    fn environment(&self) -> Option<&Arc<Environment>> {
        None
    }
}

impl Admitted for Arc<Caller> {
    fn environment(&self) -> Option<&Arc<Environment>> {
        Some(&self.environment)
    }
}

impl<Visitor: Admitted> Gate<Visitor> {
    /// A route that has `handler` behind this gate.
    pub(crate) fn guard<S, F>(
        &'static self,
        shared: &Arc<Shared>,
        methods: MethodFilter,
        handler: impl Fn(Arc<Shared>, Visitor, Request) -> F + Copy + Send + Sync + 'static,
    ) -> MethodRouter<S>
    where
        S: Clone + Send + Sync + 'static,
        F: Future<Output = Answer> + Send + 'static,
    {
        let shared = Arc::clone(shared);
        on(methods, move |request: Request| self.pass(shared, handler, request))
    }

    /// Runs `handler` if the request may pass, and keeps the metrics.
    pub(crate) async fn pass<F: Future<Output = Answer>>(
        &self,
        shared: Arc<Shared>,
        handler: impl Fn(Arc<Shared>, Visitor, Request) -> F,
        request: Request,
    ) -> Response {
        let began = Instant::now();
        let (mut origin, mut environment) = (None, None);
        let answer = async {
            let visitor = {
                let access = shared.access.get();
                origin = access.check_sender(self.area, &request)?;
                if request.method() == Method::OPTIONS {
                    return Ok(access::preflight(&request));
                }
                (self.admit)(&access, &request)?
            };
            environment = visitor.environment().cloned();
            handler(Arc::clone(&shared), visitor, request).await
        };
        let answer = answer.await;
        let access;
        let metrics = match &environment {
            Some(environment) => &environment.state.metrics.requests,
            None => {
                access = shared.access.get();
                shared.general_metrics(&access)
            }
        };
        let response = answer.unwrap_or_else(|refusal| {
            metrics.count_refusal(refusal.cause);
            refusal.into_response()
        });
        metrics.record_time(self.route, began.elapsed());
        access::shared_with(origin, response)
    }
}

/// For a route that shows nothing without a token.
pub(crate) fn anybody(_: &Access, _: &Request) -> Result<(), Refusal> {
    Ok(())
}

pub(crate) fn caller(access: &Access, request: &Request) -> Result<Arc<Caller>, Refusal> {
    access.caller(request).cloned().ok_or_else(|| access::unauthorized(request))
}

/// A browser's stream has a ticket in its URL, in place of the token.
pub(crate) fn listener(access: &Access, request: &Request) -> Result<Arc<Caller>, Refusal> {
    let with_ticket = || access.directory.with_ticket(parameter(request, "ticket"));
    let caller = access.caller(request).or_else(with_ticket);
    caller.cloned().ok_or_else(|| access::unauthorized(request))
}

pub(crate) fn monitor(access: &Access, request: &Request) -> Result<(), Refusal> {
    if access.admits(Area::Monitoring, request) {
        Ok(())
    } else {
        Err(access::unauthorized(request))
    }
}

/// The page's document has no flags in it, and asks for the token itself.
pub(crate) fn page_visitor(access: &Access, _: &Request) -> Result<(), Refusal> {
    match access.why_page_is_off() {
        Some(why) => Err(Refusal::new(Cause::UnknownRoute, why)),
        None => Ok(()),
    }
}

/// The page's user, who sees all of the environment that the query names, or else of the first.
pub(crate) fn operator(access: &Access, request: &Request) -> Result<Arc<Caller>, Refusal> {
    page_visitor(access, request)?;
    if !access.admits(Area::Page, request) {
        return Err(access::unauthorized(request));
    }
    let all = &access.directory.environments;
    let chosen = match parameter(request, "environment") {
        Some(name) => {
            let name = percent_decode_str(name).decode_utf8_lossy();
            all.iter().find(|environment| environment.name() == Some(&name))
        }
        None => all.first(),
    };
    let chosen =
        chosen.ok_or_else(|| Refusal::new(Cause::UnknownRoute, "there is no such environment"))?;
    Ok(Arc::new(Caller::without_token(chosen)))
}
