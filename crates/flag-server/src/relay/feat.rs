//! feat's poll and stream. Each change goes out as a whole datafile, never as a patch.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use flag_sdk::Format;

use super::document::{Change, Object, WHOLE, Written, event};
use super::{KeyHolder, Vendor, stream};
use crate::access::{Access, Area};
use crate::gate::{Gate, SHARED_GET};
use crate::metrics::Route;
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::tokens::bearer;

const POLL: Gate<KeyHolder> = Gate { route: Route::RelayPoll, area: Area::Relay, admit };
const STREAM: Gate<KeyHolder> = Gate { route: Route::RelayStream, area: Area::Relay, admit };

/// feat's Python SDK fails on a datafile that lacks one of these.
const NEEDED: [&str; 5] = ["envId", "envKey", "projectId", "etag", "generatedAt"];

pub(super) struct Feat;

impl Vendor for Feat {
    fn format(&self) -> Format {
        Format::Feat
    }

    fn write(&self, change: &Change<'_>) -> Written {
        let mut written = Written::default();
        written.body = Object::edit(change.text, |datafile| {
            // In the documented shape, `version` is that of the schema.
            if datafile.get("schemaVersion").is_none() {
                return;
            }
            // Earlier releases left all of them out of the cache file and Redis.
            if NEEDED.iter().all(|name| datafile.get(name).is_none()) {
                NEEDED.iter().for_each(|name| datafile.set(name, ""));
            }
            if let Some(version) = change.set_version(datafile, WHOLE, true) {
                written.versions.insert(WHOLE.to_owned(), version);
            }
        });
        written.event = event("put", &written.body);
        written
    }
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    Router::new()
        .route("/sdk/v1/datafile", POLL.guard(shared, SHARED_GET, super::poll))
        .route("/sdk/v1/datafile/stream", STREAM.guard(shared, SHARED_GET, stream::open))
}

fn admit(access: &Access, request: &Request) -> Result<KeyHolder, Refusal> {
    KeyHolder::admit(access, &Feat, bearer(request.headers()))
}
