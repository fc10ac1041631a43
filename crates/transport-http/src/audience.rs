//! The context of a server that evaluates the flags itself.

use std::fmt;
use std::sync::Arc;

use flag_core::{Context, Format, Inputs, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, json};
use sha2::{Digest, Sha256};

const FEATUREHUB_ATTRIBUTES: usize = 30;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// Whom a request asks the flags for. Take one from
/// [`Connector::audience`](crate::Connector::audience) before the request and give it back with
/// the answer, which is discarded if the context has changed since.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Audience {
    /// How many times the context has changed.
    pub(crate) generation: u64,
    /// FeatureHub's header or GrowthBook's request body.
    pub(crate) text: Option<Arc<str>>,
}

impl Audience {
    pub(crate) fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    pub(crate) fn sha(&self) -> Option<String> {
        self.text().map(|text| hex::encode(Sha256::digest(text)))
    }
}

impl fmt::Debug for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Audience").field("generation", &self.generation).finish_non_exhaustive()
    }
}

pub(crate) fn encode(format: Format, context: &Context, inputs: &Inputs) -> Option<Arc<str>> {
    let context = inputs.attributes(context);
    let text = match format {
        Format::FeatureHub => featurehub(&attributes(&context, "userkey")),
        _ => growthbook(attributes(&context, "id"), inputs),
    };
    (!text.is_empty()).then(|| text.into())
}

/// The attributes by name, with `targetingKey` under the name that the vendor knows.
fn attributes(context: &Context, identity: &str) -> Map<String, Value> {
    let lacks_identity = context.get(identity).is_none_or(Value::is_null);
    let mut all: Map<_, _> =
        context.iter().map(|(name, value)| (name.to_owned(), value.clone())).collect();
    if lacks_identity && let Some(key) = all.remove("targetingKey") {
        all.insert(identity.to_owned(), key);
    }
    all.sort_keys();
    all
}

fn featurehub(attributes: &Map<String, Value>) -> String {
    let pair = |(name, value): (&String, &Value)| {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let text = |item: &Value| item.as_str().map_or_else(|| item.to_string(), str::to_owned);
        let items: Vec<_> = items.iter().filter(|item| !item.is_null()).map(text).collect();
        let encode = |text: &str| utf8_percent_encode(text, RESERVED).to_string();
        (!items.is_empty()).then(|| format!("{}={}", encode(name), encode(&items.join(","))))
    };
    let mut pairs: Vec<_> = attributes.iter().filter_map(pair).collect();
    if pairs.len() > FEATUREHUB_ATTRIBUTES {
        tracing::warn!(sent = pairs.len(), "FeatureHub reads only the first 30 attributes");
    }
    pairs.sort_unstable();
    pairs.join(",")
}

fn growthbook(attributes: Map<String, Value>, inputs: &Inputs) -> String {
    let variation = |(experiment, index): (&str, usize)| (experiment.to_owned(), index.into());
    let mut body = json!({
        "attributes": attributes,
        "forcedVariations": inputs.forced_variations().map(variation).collect::<Map<_, _>>(),
        "forcedFeatures": inputs.forced_values().collect::<Vec<_>>(),
        "url": inputs.page_url().unwrap_or_default(),
    });
    // The text is part of a cache file's identity, so it must not depend on serde_json's features.
    body.sort_all_objects();
    body.to_string()
}
