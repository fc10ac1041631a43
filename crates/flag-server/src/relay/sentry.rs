//! Sentry's poll. It has no stream.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::HeaderName;
use flag_sdk::Format;

use super::document::{Change, Written};
use super::{KeyHolder, Vendor};
use crate::access::{Access, Area};
use crate::gate::{Gate, SHARED_POST};
use crate::metrics::Route;
use crate::question::{header_text, parameter};
use crate::refusal::Refusal;
use crate::shared::Shared;

const AUTH: HeaderName = HeaderName::from_static("x-sentry-auth");
const POLL: Gate<KeyHolder> = Gate { route: Route::RelayPoll, area: Area::Relay, admit };

pub(super) struct Sentry;

impl Vendor for Sentry {
    fn format(&self) -> Format {
        Format::Sentry
    }

    fn write(&self, change: &Change<'_>) -> Written {
        Written { body: change.text.to_owned(), ..Written::default() }
    }
}

/// The key alone chooses the flags, so any project will do.
pub(super) fn routes<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    Router::new()
        .route("/api/{project}/feature-flags/", POLL.guard(shared, SHARED_POST, super::poll))
}

/// Sentry's SDKs for browsers put the key in the query.
fn admit(access: &Access, request: &Request) -> Result<KeyHolder, Refusal> {
    let mut fields = header_text(request.headers(), &AUTH).unwrap_or_default().split([',', ' ']);
    let in_header = fields.find_map(|field| field.strip_prefix("sentry_key="));
    KeyHolder::admit(access, &Sentry, in_header.or(parameter(request, "sentry_key")))
}
