//! What each vendor's events and statuses mean.

use eventsource_stream::Event;
use flag_core::{Format, Value};
use flag_repo::Update;
use transport_http::Connector;

/// FeatureHub's `failure` can be passing, so it takes this many in a row to give up.
const FEATUREHUB_REFUSALS: u32 = 5;

pub(crate) enum Action<'a> {
    Apply(Update<'a>),
    Fetch,
    Acknowledge,
    Reconnect,
    Refuse,
    Stop,
    Ignore,
}

pub(crate) fn action<'a>(connector: &Connector, event: &'a Event) -> Action<'a> {
    let data = &event.data;
    match (connector.format(), event.event.as_str()) {
        // A pushed payload has not been evaluated for our context.
        (Format::GrowthBook, "features") if connector.is_server_evaluated() => Action::Fetch,
        (Format::GrowthBook, "features-updated") => Action::Fetch,
        (Format::GrowthBook | Format::FeatureHub, "features") | (Format::Feat, "put") => {
            Action::Apply(Update::document(data))
        }
        (Format::FeatureHub, "feature") => Action::Apply(Update::feature(data)),
        (Format::FeatureHub, "delete_feature") => Action::Apply(Update::delete_feature(data)),
        (Format::FeatureHub, "ack") => Action::Acknowledge,
        (Format::FeatureHub, "bye") => Action::Reconnect,
        (Format::FeatureHub, "failure" | "failed") => Action::Refuse,
        (Format::FeatureHub, "config") if is_stale(data) => Action::Stop,
        (Format::Feat, "patch") => Action::Apply(Update::patch(data)),
        _ => Action::Ignore,
    }
}

fn is_stale(config: &str) -> bool {
    let config: Value = serde_json::from_str(config).unwrap_or_default();
    let stale = &config["edge.stale"];
    *stale == true || stale.as_f64().is_some_and(|seconds| seconds > 0.0)
}

/// Whether a status says that the key is no good.
pub(crate) fn is_refusal(format: Format, status: u16) -> bool {
    matches!((format, status), (Format::Feat, 401 | 403) | (Format::FeatureHub, 404))
}

/// How many refusals in a row end the stream for good.
pub(crate) fn refusals_allowed(format: Format) -> u32 {
    if format == Format::FeatureHub { FEATUREHUB_REFUSALS } else { 1 }
}
