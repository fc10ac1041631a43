//! feat's poll and stream. Each change goes out as a whole datafile, never as a patch.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use flag_sdk::Format;

use super::document::{Change, Object, Written, event};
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
/// The version that feat's SDKs read.
const VERSION: &str = "version";
/// The one that our own client reads, where the other has been raised.
const OWN_VERSION: &str = "flagSdkVersion";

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
            let Some(revision) = change.flags.revision() else { return };
            let own = change.held_version(OWN_VERSION, revision);
            let served = version_for_sdks(change, own);
            datafile.set(VERSION, served);
            if served != own {
                datafile.set(OWN_VERSION, own);
            }
            written.versions = [(VERSION.to_owned(), served), (OWN_VERSION.to_owned(), own)].into();
        });
        written.event = event("put", &written.body);
        written
    }
}

/// They ignore a version that does not rise. The time is used, since that still rises after a restart.
fn version_for_sdks(change: &Change<'_>, own: u64) -> u64 {
    let Some(last) = change.last_version(VERSION).filter(|last| change.is_file && own <= *last)
    else {
        return own;
    };
    let raised = change.time.max(last.saturating_add(1));
    tracing::warn!(
        "the file's version has not risen above {last}, so the relay serves it as {raised}; \
         give the file a higher one before the relay restarts, or feat's running SDKs will ignore it"
    );
    raised
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>(shared: &Arc<Shared>) -> Router<S> {
    Router::new()
        .route("/sdk/v1/datafile", POLL.guard(shared, SHARED_GET, super::poll))
        .route("/sdk/v1/datafile/stream", STREAM.guard(shared, SHARED_GET, stream::open))
}

fn admit(access: &Access, request: &Request) -> Result<KeyHolder, Refusal> {
    KeyHolder::admit(access, &Feat, bearer(request.headers()))
}
