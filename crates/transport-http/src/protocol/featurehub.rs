use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Format, Inputs, Value};
use flag_repo::{Error, ErrorKind, UpdateKind};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};
use transport_core::Notice;
use url::Url;

use super::{Event, Polled, Protocol, Rules, StreamEvent, heartbeat, host, polls_every};
use crate::request::Request;
use crate::{audience, config_error};

/// Edge reads no more attributes than this.
const ATTRIBUTES: usize = 30;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

pub(crate) struct FeatureHub;

impl FeatureHub {
    /// One feature, for the test API.
    pub(crate) fn feature(base: &Url, key: &str, feature: &str) -> Result<Request, Error> {
        if matches!(feature, "" | "." | "..") || feature.contains(char::is_control) {
            return Err(config_error(format_args!("{feature:?} is not a feature's key")));
        }
        Ok(Request::at(base, edge_path(key).chain([feature])))
    }
}

/// The slashes in a key are part of the path.
fn edge_path(key: &str) -> impl Iterator<Item = &str> {
    ["features"].into_iter().chain(key.split('/'))
}

impl Protocol for FeatureHub {
    fn format(&self) -> Format {
        Format::FeatureHub
    }

    fn rules(&self) -> Rules {
        Rules {
            max_age_wins: true,
            several_keys: true,
            has_stream: true,
            stream_opens_with_flags: true,
            stream_refusals: &[404],
            stream_refusals_pass: true,
            stream_stop_ends_polls: true,
            ..polls_every(30)
        }
    }

    fn locate(&self, url: &str) -> Result<(Url, Option<String>), Error> {
        let mut url = host(url)?;
        // FeatureHub's own SDKs take the Edge URL with or without this ending.
        if let Some(path) = url.path().strip_suffix("/features").map(str::to_owned) {
            url.set_path(&path);
        }
        Ok((url, None))
    }

    fn evaluates(&self, key: &str) -> bool {
        !key.contains('*')
    }

    fn audience(&self, context: &Context, inputs: &Inputs) -> Option<Arc<str>> {
        let pair = |(name, value): (&String, &Value)| {
            let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            let text = |item: &Value| item.as_str().map_or_else(|| item.to_string(), str::to_owned);
            let items: Vec<_> = items.iter().filter(|item| !item.is_null()).map(text).collect();
            let encode = |text: &str| utf8_percent_encode(text, RESERVED).to_string();
            (!items.is_empty()).then(|| format!("{}={}", encode(name), encode(&items.join(","))))
        };
        let attributes = audience::attributes(context, inputs, "userkey");
        let mut pairs: Vec<_> = attributes.iter().filter_map(pair).collect();
        if pairs.len() > ATTRIBUTES {
            pairs.sort_by_key(|it| !it.starts_with("userkey=") && !it.starts_with("session="));
            let names = pairs[ATTRIBUTES..].iter().filter_map(|pair| pair.split('=').next());
            let left_out: Vec<_> = names.collect();
            tracing::warn!(?left_out, "FeatureHub reads only {ATTRIBUTES} attributes");
            pairs.truncate(ATTRIBUTES);
        }
        pairs.sort_unstable();
        (!pairs.is_empty()).then(|| pairs.join(",").into())
    }

    fn document(&self, base: &Url, key: &str, audience: Option<&str>) -> Result<Request, Error> {
        let mut request = Request::at(base, ["features", ""]);
        // Behind Fastly, Edge refuses a poll that has no `contextSha`.
        let sha = audience.map_or_else(|| "0".into(), |text| hex::encode(Sha256::digest(text)));
        request.url.query_pairs_mut().append_pair("apiKey", key).append_pair("contextSha", &sha);
        request.header("x-featurehub", audience)
    }

    /// A compressing proxy adds the mark, and Edge does not understand it.
    fn etag<'a>(&self, etag: &'a [u8]) -> &'a [u8] {
        etag.strip_prefix(b"W/").unwrap_or(etag)
    }

    fn polled(&self, status: u16) -> Polled {
        match status {
            200 => Polled::Document,
            236 => Polled::LastDocument,
            404 => Polled::Gone,
            _ => Polled::Fault(None),
        }
    }

    /// An answer with no environment, or one that lacks its features, must not delete ours.
    fn unwrap(&self, body: Vec<u8>) -> Result<Vec<u8>, Error> {
        #[derive(Deserialize)]
        #[serde(expecting = "an environment")]
        struct Environment<'a> {
            #[serde(borrow)]
            features: Vec<&'a RawValue>,
        }

        let text = flag_core::decode_text(&body)?;
        let environments: Vec<Environment> = serde_json::from_str(&text)
            .map_err(|error| Error::from(error).at("not a list of environments"))?;
        if environments.is_empty() {
            return Err(Error::new(ErrorKind::Document, "the answer has no environment"));
        }
        let features: Vec<_> = environments.iter().flat_map(|it| &it.features).collect();
        Ok(serde_json::to_vec(&features)?)
    }

    fn stream(&self, base: &Url, key: &str, audience: Option<&str>) -> Result<Request, Error> {
        Request::at(base, edge_path(key)).header("x-featurehub", audience)
    }

    /// The opening `ack` comes before Edge has looked at its cache, so it proves nothing.
    fn event(&self, event: Event<'_>, _: bool) -> StreamEvent {
        match event.name {
            "features" => {
                let id = Some(event.id).filter(|id| !id.is_empty());
                event.update(UpdateKind::Document, id)
            }
            "feature" => event.update(UpdateKind::Feature, None),
            "delete_feature" => event.update(UpdateKind::DeleteFeature, None),
            "bye" => StreamEvent::Goodbye,
            "failure" | "failed" => {
                let message = "the stream reports a failure; check the key";
                StreamEvent::Refusal(Error::new(ErrorKind::Refused, message))
            }
            "config" => stale(&event.data).map_or_else(heartbeat, StreamEvent::Notice),
            _ => heartbeat(),
        }
    }
}

fn stale(config: &str) -> Option<Notice> {
    match serde_json::from_str::<Value>(config).ok()?.get("edge.stale")? {
        Value::Bool(true) => Some(Notice::stop()),
        seconds => {
            let seconds = seconds.as_f64().filter(|seconds| *seconds > 0.0)?;
            Duration::try_from_secs_f64(seconds.min(86_400.0)).ok().map(Notice::pause)
        }
    }
}
