//! The relay, which speaks its source's own protocol to the vendor's SDKs. All that is peculiar to
//! a vendor is in that vendor's file.

mod document;
mod feat;
mod featurehub;
pub(crate) mod feed;
mod growthbook;
mod sentry;
mod stream;

use std::borrow::Cow;
use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use flag_sdk::Format;
use percent_encoding::percent_decode_str;

use self::document::{Change, Written};
use self::feed::Offer;
use crate::Environment;
use crate::access::Access;
use crate::gate::Admitted;
use crate::refusal::{Cause, Refusal};
use crate::shared::{Answer, Shared};
use crate::tokens::Secret;

const VENDORS: [&dyn Vendor; 4] =
    [&growthbook::GrowthBook, &featurehub::FeatureHub, &sentry::Sentry, &feat::Feat];

trait Vendor: Sync {
    fn format(&self) -> Format;

    /// The flags as this vendor's SDKs are to get them.
    fn write(&self, change: &Change<'_>) -> Written;

    /// What a stream begins with.
    fn opening(&self) -> &'static str {
        self.heartbeat()
    }

    fn heartbeat(&self) -> &'static str {
        ":\n\n"
    }

    /// The status for a key that is not known.
    fn wrong_key(&self) -> StatusCode {
        StatusCode::UNAUTHORIZED
    }
}

pub(crate) fn routes<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    growthbook::routes(shared)
        .merge(featurehub::routes(shared))
        .merge(sentry::routes(shared))
        .merge(feat::routes(shared))
}

/// An SDK that has presented an environment's key, and may have its rules.
struct KeyHolder {
    vendor: &'static dyn Vendor,
    environment: Arc<Environment>,
    key: Secret,
}

impl Admitted for KeyHolder {
    fn environment(&self) -> Option<&Arc<Environment>> {
        Some(&self.environment)
    }
}

impl KeyHolder {
    fn admit(
        access: &Access,
        vendor: &'static dyn Vendor,
        key: Option<&str>,
    ) -> Result<Self, Refusal> {
        let key = Secret::new(key.unwrap_or_default());
        match access.directory.with_key(&key) {
            Some(environment) => Ok(Self { vendor, environment: Arc::clone(environment), key }),
            None => Err(unknown_key(access, vendor)),
        }
    }

    async fn offer(&self) -> Result<Offer, Refusal> {
        offer(&self.environment, self.vendor).await
    }
}

/// The environment's flags, if they are this vendor's.
async fn offer(environment: &Environment, vendor: &dyn Vendor) -> Result<Offer, Refusal> {
    let feed = environment.feed().ok_or_else(|| not_relayed(vendor))?;
    match feed.current().await {
        Some(offer) if offer.flags.format() == vendor.format() => Ok(offer),
        Some(_) => Err(not_relayed(vendor)),
        // A 404 ends some SDKs for good, and an empty document would switch every flag off.
        None => Err(crate::ofrep::not_ready().status(StatusCode::SERVICE_UNAVAILABLE)),
    }
}

async fn poll(_: Arc<Shared>, holder: KeyHolder, request: Request) -> Answer {
    let offer = holder.offer().await?;
    Ok(offer.add_note(offer.document.answer(request.headers())))
}

fn unknown_key(access: &Access, vendor: &dyn Vendor) -> Refusal {
    let mut feeds = access.directory.environments.iter().filter_map(|it| it.feed());
    if feeds.any(|feed| feed.format().is_none_or(|format| format == vendor.format())) {
        Refusal::new(Cause::WrongKey, "the relay has no such key").status(vendor.wrong_key())
    } else {
        not_relayed(vendor)
    }
}

fn not_relayed(vendor: &dyn Vendor) -> Refusal {
    Refusal::new(Cause::UnknownRoute, format_args!("no {} flags are relayed here", vendor.format()))
}

/// The rest of the request's path, which is a key.
fn key_after<'r>(start: &str, request: &'r Request) -> Option<Cow<'r, str>> {
    Some(percent_decode_str(request.uri().path().strip_prefix(start)?).decode_utf8_lossy())
}
