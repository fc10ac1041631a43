//! Any cache file: it is refused, or is written again the same.

#![no_main]

#[path = "../../../crates/flag-sdk/src/source/cache/format.rs"]
mod format;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(read) = format::decode(bytes) {
        let written = format::encode(read.document, "source", read.saved);
        let again = format::decode(written.as_bytes()).expect("it was just written");
        assert_eq!(
            (again.document, again.saved, &*again.source),
            (read.document, read.saved, "source")
        );
    }
    // A mutation cannot get past the checksum, so any JSON is also tried as the document.
    if let Ok(document) = str::from_utf8(bytes)
        && serde_json::from_str::<serde::de::IgnoredAny>(document).is_ok()
    {
        let written = format::encode(document, "source", std::time::UNIX_EPOCH);
        assert!(format::decode(written.as_bytes()).is_ok());
    }
});
