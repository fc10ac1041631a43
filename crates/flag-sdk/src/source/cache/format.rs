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

/// The document and its time, or why they cannot be used.
pub(super) fn decode<'a>(bytes: &'a [u8], source: &str) -> Result<(&'a str, SystemTime), String> {
    let damaged = |error| format!("it is damaged: {error}");
    let Versioned { flag_sdk_cache: version } = serde_json::from_slice(bytes).map_err(damaged)?;
    if version != VERSION {
        return Err(format!("it has version {version}, and this release reads {VERSION}"));
    }
    let file: Version1 = serde_json::from_slice(bytes).map_err(damaged)?;
    if file.source != source {
        return Err("it belongs to another source".to_owned());
    }
    let whole = hex::encode(Sha256::digest(file.document.get())) == file.sha256;
    let saved = UNIX_EPOCH.checked_add(Duration::from_millis(file.saved_at)).filter(|_| whole);
    Ok((file.document.get(), saved.ok_or("it is damaged: its checksum does not match")?))
}
