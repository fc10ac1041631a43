//! Reading documents: encodings, detection, errors and diagnostics.

#![cfg(test)]

mod common;

use common::{SAMPLES, load};
use flag_core::{Context, FlagSet, Format, ParseErrorKind, ParseOptions, Problem, Reason, limits};
use serde_json::json;

#[test]
fn each_sample_is_detected_is_sound_and_answers_one_context() {
    let user = Context::new("user-123").with("plan", "pro");
    for (sample, format) in SAMPLES.iter().zip(Format::ALL) {
        let flags = FlagSet::parse(sample.as_bytes()).unwrap();
        assert_eq!((flags.format(), flags.diagnostics()), (*format, vec![]));
        assert_eq!(flags.evaluate("max-items", &user).get(), Some(100_u32));
        assert_eq!(flags.evaluate("max-items", &user).get::<String>(), None);
        assert_eq!(flags.evaluate("nope", &user).reason(), Reason::FlagNotFound);
    }
}

#[test]
fn marks_and_utf16_change_nothing() {
    let text = "{\"é😀\": {\"defaultValue\": 1}}\r\n";
    let marked = format!("\u{feff}{text}");
    let mut encodings = vec![marked.clone().into_bytes()];
    for text in [text, &marked] {
        encodings.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        encodings.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    for bytes in encodings {
        assert!(FlagSet::parse(&bytes).unwrap().flag("é😀").is_some());
    }
}

#[test]
fn an_unreadable_document_names_the_cause_and_the_line() {
    let cases: [(&[u8], _, _); 8] = [
        (b"{\n\"a\": {},\n}", ParseErrorKind::Syntax, Some(3)),
        (b"<html>", ParseErrorKind::Syntax, Some(1)),
        (b" ", ParseErrorKind::Syntax, None),
        (b"{\n\"caf\xe9\": {}}", ParseErrorKind::Encoding, Some(2)),
        (b"{\0}", ParseErrorKind::Encoding, Some(1)),
        (b"{}", ParseErrorKind::UnknownFormat, None),
        (br#"{"error": {"code": 5}}"#, ParseErrorKind::UnknownFormat, None),
        (br#"[{"error": "x"}]"#, ParseErrorKind::UnknownFormat, None),
    ];
    for (document, kind, line) in cases {
        let error = FlagSet::parse(document).unwrap_err();
        assert_eq!((error.kind(), error.line()), (kind, line), "{error}");
    }
}

#[test]
fn a_stated_format_refuses_the_others() {
    let error =
        ParseOptions::new().format(Format::Sentry).parse(SAMPLES[3].as_bytes()).unwrap_err();
    assert_eq!(error.to_string(), "not a sentry document; it looks like a feat one");
}

#[test]
fn a_diagnostic_has_its_line_and_pointer() {
    let document = br#"{"features": {
        "a": {"rules": [
            {"force": 1, "condition":
                {"a/b": {"$regex": "("}}}]},
        "b": {
            "rules": 7},
        "a2": {}, "a2": {}
    }}"#;
    let flags = FlagSet::parse(document).unwrap();
    let found = flags.diagnostics();
    let found: Vec<_> = found.iter().map(|d| (d.problem, d.line.unwrap(), &*d.pointer)).collect();
    let pointer = "/rules/0/condition/a~1b/$regex";
    assert_eq!(
        found,
        [
            (Problem::InvalidPattern, 4, pointer),
            (Problem::Malformed, 6, ""),
            (Problem::Duplicate, 7, "")
        ]
    );
    assert_eq!(flags.evaluate("b", &Context::default()).reason(), Reason::Malformed);
}

#[test]
fn limits_are_named() {
    let error = ParseOptions::new().max_bytes(10).parse(SAMPLES[0].as_bytes()).unwrap_err();
    assert_eq!(error.to_string(), "the document is larger than the limit of 10 bytes");

    let deep = format!("{}{}", "[".repeat(100_000), "]".repeat(100_000));
    let document =
        format!(r#"{{"features": {{"deep": {{"defaultValue": {deep}}}, "fine": {{}}}}}}"#);
    let found = FlagSet::parse(document.as_bytes()).unwrap().diagnostics();
    assert_eq!(
        found[0].to_string(),
        r#"flag "deep": it nests deeper than the limit of 128 levels"#
    );
    assert_eq!(found.len(), 1);

    for (pattern, limit) in [
        ("a".repeat(limits::PATTERN_BYTES + 1), limits::PATTERN_BYTES),
        ("((a{1000}){1000}){1000}".to_owned(), limits::COMPILED_PATTERN_BYTES),
    ] {
        let flags =
            load(&json!({"f": {"rules": [{"force": 1, "condition": {"a": {"$regex": pattern}}}]}}));
        assert!(flags.diagnostics()[0].message.contains(&limit.to_string()));
    }
}

#[test]
fn a_written_document_reads_back_the_same() {
    for sample in SAMPLES {
        let flags = FlagSet::parse(sample.as_bytes()).unwrap();
        let again = FlagSet::parse(flags.to_document().as_bytes()).unwrap();
        assert_eq!((again.changes_since(&flags), again.revision()), (vec![], flags.revision()));
    }
}

#[test]
fn a_featurehub_feature_with_a_member_named_features_is_no_environment() {
    let list = r#"[{"id": "1", "key": "a", "type": "BOOLEAN", "value": true, "features": []}]"#;
    assert_eq!(FlagSet::parse(list.as_bytes()).map(|flags| flags.len()), Ok(1));
}

#[test]
fn debug_output_has_no_key() {
    assert!(!format!("{:?}", ParseOptions::new().decryption_key("hunter2")).contains("hunter2"));
}
