//! What every handler has.

use axum::response::Response;
use flag_sdk::Client;

use crate::access::Access;
use crate::changes::Changes;
use crate::metrics::Metrics;
use crate::refusal::Refusal;
use crate::rendered::Rendered;
use crate::streams::Streams;

pub(crate) struct Shared {
    pub(crate) client: Client,
    pub(crate) access: Access,
    pub(crate) changes: Changes,
    pub(crate) streams: Streams,
    pub(crate) rendered: Rendered,
    pub(crate) records_bulk: bool,
    pub(crate) metrics: Metrics,
}

pub(crate) type Answer = Result<Response, Refusal>;
