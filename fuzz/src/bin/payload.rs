//! Any document: it loads only if it is JSON, and then can be used and written back.

#![no_main]

use flag_sdk::FlagSet;
use flag_sdk::flag_core::{ParseErrorKind, decode_text};
use serde::de::IgnoredAny;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = decode_text(bytes) else { return };
    let (parsed, is_json) =
        (FlagSet::parse(bytes), serde_json::from_str::<IgnoredAny>(&text).is_ok());
    assert_eq!(is_json, parsed.as_ref().err().map(|it| it.kind()) != Some(ParseErrorKind::Syntax));
    let Ok(flags) = parsed else { return };
    fuzz::USERS[1..3].iter().for_each(|user| fuzz::exercise(&flags, user));
    flags.diagnostics();
    assert_eq!(flags.catalog().len(), flags.len());
    let again = FlagSet::parse(flags.to_document().as_bytes()).expect("it reads back");
    assert_eq!(again.changes_since(&flags), []);
});
