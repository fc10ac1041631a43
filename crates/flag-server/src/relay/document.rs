//! One version of the flags, in the bytes that go to every SDK.

use std::collections::BTreeMap;
use std::path::Path;

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;
use flag_sdk::FlagSet;
use flate2::Compression;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use sha2::{Digest, Sha256};

use crate::message;

/// What a vendor writes a document from.
pub(super) struct Change<'a> {
    pub(super) flags: &'a FlagSet,
    /// The flags as JSON on one line.
    pub(super) text: &'a str,
    /// When they changed, in epoch milliseconds.
    pub(super) time: u64,
    /// The file in which a person edits them, who need not keep to the vendor's rules for versions.
    pub(super) file: Option<&'a Path>,
    /// The flags before the change, and the versions that they were served with.
    pub(super) previous: Option<(&'a FlagSet, &'a Versions)>,
}

impl Change<'_> {
    /// The version that a flag, or the [`WHOLE`] document, had before the change.
    pub(super) fn last_version(&self, part: &str) -> Option<Version> {
        self.previous?.1.get(part).copied()
    }

    /// The version of a part for which the source says `stated`, if nothing has to be raised.
    /// A file's does not go back, since SDKs would ignore the edit.
    pub(super) fn held_version(&self, part: &str, stated: u64) -> Version {
        match self.last_version(part).filter(|_| self.file.is_some()) {
            Some(last) => {
                Version { highest: stated.max(last.highest), served: stated.max(last.served) }
            }
            None => Version { highest: stated, served: stated },
        }
    }

    /// Sees to the `version` of `object`, which is the part. SDKs ignore an edit unless that rises.
    pub(super) fn set_version(
        &self,
        object: &mut Object,
        part: &str,
        is_edited: bool,
    ) -> Option<Version> {
        let stated = object.get("version")?.parse().ok()?;
        let mut version = self.held_version(part, stated);
        let Some(file) = self.file else { return Some(version) };
        let has_not_risen =
            self.last_version(part).is_some_and(|last| last.served == version.served);
        if is_edited && has_not_risen {
            // The time still rises after a restart.
            version.served = self.time.max(version.served.saturating_add(1));
            warn_of_raise(file, part, version.served);
        }
        object.set("version", version.served);
        object.remove(OWN_VERSION);
        if version.served != version.highest {
            object.set(OWN_VERSION, version.highest);
        }
        Some(version)
    }
}

fn warn_of_raise(file: &Path, part: &str, served: u64) {
    let file = file.display();
    let what = if part == WHOLE { "the datafile".to_owned() } else { format!("{part:?}") };
    tracing::warn!(
        "{file}: an edit has not raised the version of {what}, so the relay serves {served}; \
         the vendor's running SDKs will ignore lower ones, also after the relay restarts"
    );
}

#[derive(Clone, Copy)]
pub(super) struct Version {
    /// The highest that the source has stated. Only this can be compared with another relay's.
    pub(super) highest: u64,
    /// The one for the vendor's SDKs, which is higher still if it had to be raised.
    served: u64,
}

/// The member in which our own client finds [`Version::highest`], if that is not the served one.
const OWN_VERSION: &str = "flagSdkVersion";

/// By the key of a flag, or under [`WHOLE`].
pub(super) type Versions = BTreeMap<String, Version>;
pub(super) const WHOLE: &str = "";

/// What a vendor has written.
#[derive(Default)]
pub(super) struct Written {
    /// The answer to a poll.
    pub(super) body: String,
    /// The event that carries all the flags.
    pub(super) event: String,
    /// For each flag, the event that says that it is gone, if the vendor's SDKs need one.
    pub(super) deletions: BTreeMap<String, String>,
    pub(super) versions: Versions,
}

pub(super) struct Document {
    pub(super) body: Bytes,
    gzipped: Option<Bytes>,
    /// The same on every replica that serves the same bytes.
    pub(super) tag: String,
    etag: Option<HeaderValue>,
    pub(super) event: Bytes,
    pub(super) deletions: BTreeMap<String, String>,
    pub(super) versions: Versions,
}

impl Document {
    pub(super) fn new(Written { body, event, deletions, versions }: Written) -> Self {
        let tag = tag_of(&body);
        Self {
            gzipped: message::gzip(body.as_bytes(), Compression::default()).map(Bytes::from),
            body: body.into(),
            etag: HeaderValue::try_from(format!("\"{tag}\"")).ok(),
            tag,
            event: event.into(),
            deletions,
            versions,
        }
    }

    /// The answer to a poll with these headers.
    pub(super) fn answer(&self, request: &HeaderMap) -> Response {
        let mut response = Response::new(Body::empty());
        if message::has_tag(request, &self.tag) {
            *response.status_mut() = StatusCode::NOT_MODIFIED;
        } else if let Some(gzipped) = &self.gzipped
            && message::accepts_gzip(request)
        {
            response = message::json_text(gzipped.clone());
            response
                .headers_mut()
                .insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        } else {
            response = message::json_text(self.body.clone());
        }
        let headers = response.headers_mut();
        headers.extend(self.etag.clone().map(|etag| (header::ETAG, etag)));
        headers.insert(header::VARY, HeaderValue::from_static("Accept-Encoding"));
        response
    }
}

pub(super) fn tag_of(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..16])
}

pub(super) fn event(name: &str, data: &str) -> String {
    format!("event: {name}\ndata: {data}\n\n")
}

/// JSON without the white space between its tokens. An event's data must be on one line.
pub(super) fn compact(json: &str) -> String {
    let mut compacted = String::with_capacity(json.len());
    let (mut is_in_string, mut is_escaped) = (false, false);
    for character in json.chars() {
        if is_in_string || !character.is_ascii_whitespace() {
            compacted.push(character);
        }
        if character == '"' && !is_escaped {
            is_in_string = !is_in_string;
        }
        is_escaped = character == '\\' && !is_escaped;
    }
    compacted
}

/// A JSON object whose members can be changed, while the others keep their text.
pub(super) struct Object(BTreeMap<String, Box<RawValue>>);

impl Object {
    /// Applies `change` to the object in `json`. Any other text is given back as it is.
    pub(super) fn edit(json: &str, change: impl FnOnce(&mut Self)) -> String {
        let Ok(mut object) = serde_json::from_str(json).map(Self) else { return json.to_owned() };
        change(&mut object);
        serde_json::to_string(&object.0).unwrap_or_else(|_| json.to_owned())
    }

    /// The JSON of a member that is there and is not null.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.get()).filter(|json| *json != "null")
    }

    pub(super) fn set(&mut self, name: &str, value: impl Serialize) {
        self.0.extend(to_raw_value(&value).ok().map(|value| (name.to_owned(), value)));
    }

    pub(super) fn set_if_absent(&mut self, name: &str, value: impl Serialize) {
        if self.get(name).is_none() {
            self.set(name, value);
        }
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.0.remove(name);
    }
}
