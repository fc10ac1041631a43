//! The cache file's layout. Every later release has to read each version of it.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::Deserialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

const VERSION: u64 = 1;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "a cache file")]
struct Versioned {
    flag_sdk_cache: u64,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Version1<'a> {
    source: String,
    saved_at: u64,
    sha256: String,
    #[serde(borrow)]
    document: &'a RawValue,
}

pub(super) fn encode(document: &str, source: &str, saved: SystemTime) -> String {
    let document = document.trim();
    let saved = saved.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
    let sha256 = hex::encode(Sha256::digest(document));
    format!(
        r#"{{"flagSdkCache":{VERSION},"source":"{source}","savedAt":{saved},"sha256":"{sha256}","document":{document}}}"#
    )
}

pub(super) struct Content<'a> {
    /// The digest of the id of the source that wrote it.
    pub(super) source: String,
    pub(super) document: &'a str,
    pub(super) saved: SystemTime,
}

/// The file's content, or why it cannot be used.
pub(super) fn decode(bytes: &[u8]) -> Result<Content<'_>, String> {
    let damaged = |error| format!("it is damaged: {error}");
    let Versioned { flag_sdk_cache: version } = serde_json::from_slice(bytes).map_err(damaged)?;
    if version != VERSION {
        return Err(format!("it has version {version}, and this release reads {VERSION}"));
    }
    let file: Version1 = serde_json::from_slice(bytes).map_err(damaged)?;
    let whole = hex::encode(Sha256::digest(file.document.get())) == file.sha256;
    let saved = UNIX_EPOCH.checked_add(Duration::from_millis(file.saved_at)).filter(|_| whole);
    let saved = saved.ok_or("it is damaged: its checksum does not match")?;
    Ok(Content { source: file.source, document: file.document.get(), saved })
}
