use std::sync::Arc;

use flag_core::{Context, Format, Inputs};
use flag_repo::{Error, UpdateKind};
use http::Method;
use serde_json::{Map, json};
use transport_core::Notice;
use url::Url;

use super::{Event, Protocol, Rules, StreamEvent, heartbeat, polls_every};
use crate::audience;
use crate::request::Request;

pub(crate) struct GrowthBook;

impl GrowthBook {
    /// A batch for the ingestor.
    pub(crate) fn events(base: &Url, key: &str, body: &str) -> Request {
        let mut request = Request::at(base, ["track"]).json(Method::POST, body);
        request.url.query_pairs_mut().append_pair("client_key", key);
        request
    }
}

impl Protocol for GrowthBook {
    fn format(&self) -> Format {
        Format::GrowthBook
    }

    fn rules(&self) -> Rules {
        // The stream sends nothing on connect, and not every host has one.
        let stream_offer = Some(("x-sse-support", "enabled"));
        Rules { remote_evaluation: true, has_stream: true, stream_offer, ..polls_every(60) }
    }

    fn audience(&self, context: &Context, inputs: &Inputs) -> Option<Arc<str>> {
        let variation = |(experiment, index): (&str, usize)| (experiment.to_owned(), index.into());
        let mut body = json!({
            "attributes": audience::attributes(context, inputs, "id"),
            "forcedVariations": inputs.forced_variations().map(variation).collect::<Map<_, _>>(),
            "forcedFeatures": inputs.forced_values().collect::<Vec<_>>(),
            "url": inputs.page_url().unwrap_or_default(),
        });
        // The text is part of a cache file's identity, so it must not depend on serde_json's features.
        body.sort_all_objects();
        Some(body.to_string().into())
    }

    fn document(&self, base: &Url, key: &str, audience: Option<&str>) -> Result<Request, Error> {
        Ok(match audience {
            Some(body) => Request::at(base, ["api", "eval", key]).json(Method::POST, body),
            None => Request::at(base, ["api", "features", key]),
        })
    }

    fn stream(&self, base: &Url, key: &str, _: Option<&str>) -> Result<Request, Error> {
        Ok(Request::at(base, ["sub", key]))
    }

    fn event(&self, event: Event<'_>, server_evaluated: bool) -> StreamEvent {
        match event.name {
            // A pushed payload has not been evaluated for our context.
            "features" if server_evaluated => StreamEvent::Notice(Notice::changed()),
            "features" => event.update(UpdateKind::Document, None),
            "features-updated" => StreamEvent::Notice(Notice::changed()),
            _ => heartbeat(),
        }
    }
}
