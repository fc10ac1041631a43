//! Any cache file: it is refused, or is written again the same.

#![no_main]

#[path = "../../../crates/flag-sdk/src/source/cache/format.rs"]
mod format;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(read @ (document, saved)) = format::decode(bytes, "source") {
        let written = format::encode(document, "source", saved);
        assert_eq!(format::decode(written.as_bytes(), "source"), Ok(read));
    }
    // A mutation cannot get past the checksum, so any JSON is also tried as the document.
    if let Ok(document) = str::from_utf8(bytes)
        && serde_json::from_str::<serde::de::IgnoredAny>(document).is_ok()
    {
        let written = format::encode(document, "source", std::time::UNIX_EPOCH);
        assert!(format::decode(written.as_bytes(), "source").is_ok());
    }
});
