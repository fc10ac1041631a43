//! Changed copies of a set, and what differs between two.

#![cfg(test)]

mod common;

use common::{SAMPLES, load};
use flag_core::{ChangeKind, Context, FlagSet, Format, ParseErrorKind, ParseOptions};
use serde_json::{Value, json};

fn changes(old: &FlagSet, new: &FlagSet) -> Vec<(String, ChangeKind)> {
    new.changes_since(old).into_iter().map(|change| (change.key, change.kind)).collect()
}

fn shares(old: &FlagSet, new: &FlagSet, key: &str) -> bool {
    std::ptr::eq(old.flag(key).unwrap().source(), new.flag(key).unwrap().source())
}

#[test]
fn an_edit_shares_the_other_flags_and_reaches_dependents() {
    let old = FlagSet::parse(SAMPLES[0].as_bytes()).unwrap();
    let mut editor = old.edit();
    editor.set_segment("staff", r#"["user-9"]"#).unwrap();
    editor.set_flag("new", r#"{"defaultValue": 1}"#).unwrap();
    assert!(editor.remove_flag("search"));
    let new = editor.finish();

    let user = Context::new("user-9");
    assert!(
        new.evaluate("express-pay", &user).is_on() && old.evaluate("express-pay", &user).is_off()
    );
    assert!(shares(&old, &new, "express-pay"));
    let expected = [
        ("checkout-v2", ChangeKind::Updated),
        ("express-pay", ChangeKind::Updated),
        ("new", ChangeKind::Added),
        ("search", ChangeKind::Removed),
    ];
    assert_eq!(changes(&old, &new), expected.map(|(key, kind)| (key.to_owned(), kind)));
}

#[test]
fn a_malformed_edit_changes_nothing() {
    let old = FlagSet::parse(SAMPLES[0].as_bytes()).unwrap();
    let mut editor = old.edit();
    assert_eq!(editor.set_flag("search", "{").unwrap_err().kind(), ParseErrorKind::Syntax);
    assert_eq!(editor.set_flag("search", "7").unwrap_err().kind(), ParseErrorKind::Malformed);
    assert_eq!(changes(&old, &editor.finish()), []);
}

#[test]
fn parsing_again_shares_what_is_unchanged() {
    let old = FlagSet::parse(SAMPLES[3].as_bytes()).unwrap();
    let new =
        ParseOptions::new().reparse(SAMPLES[3].replace("100 }", "90 }").as_bytes(), &old).unwrap();
    assert!(shares(&old, &new, "checkout-v2") && !shares(&old, &new, "max-items"));
    assert_eq!(changes(&old, &new), [("max-items".to_owned(), ChangeKind::Updated)]);
}

#[test]
fn layout_and_a_bare_new_version_are_no_change() {
    let old = load(&json!([{"key": "f", "version": 1, "value": 5}]));
    let new = FlagSet::parse(br#"[ {"value": 5.0, "version": 2, "key": "f"} ]"#).unwrap();
    assert_eq!(changes(&old, &new), []);
}

#[test]
fn a_document_that_is_written_again_keeps_the_members_that_we_do_not_know() {
    for sample in [SAMPLES[0], SAMPLES[2], SAMPLES[3]] {
        let mut document: Value = sample.parse().unwrap();
        document["from \"later\""] = json!({"list": [1, null]});
        let written: Value = load(&document).edit().finish().to_document().parse().unwrap();
        for (name, value) in document.as_object().unwrap() {
            assert_eq!(written[name], *value, "{name}");
        }
    }
}

#[test]
fn a_member_that_looks_like_another_format_is_not_written_again() {
    let document = br#"{"feature_flags": {"a": {"kind": "bool"}}, "features": {"b": {}}}"#;
    let flags = ParseOptions::new().format(Format::Sentry).parse(document).unwrap();
    let read_again = FlagSet::parse(flags.to_document().as_bytes()).unwrap();
    assert_eq!(read_again.format(), Format::Sentry);
}

#[test]
fn a_new_revision_replaces_the_date_that_a_payload_had() {
    let mut editor = FlagSet::parse(SAMPLES[0].as_bytes()).unwrap().edit();
    editor.set_revision(1_500);
    let read_again = FlagSet::parse(editor.finish().to_document().as_bytes()).unwrap();
    assert_eq!(read_again.revision(), Some(1_500));
}

#[test]
fn the_definitions_behind_a_flag_are_those_that_it_can_reach() {
    let flags = FlagSet::parse(SAMPLES[0].as_bytes()).unwrap();
    let behind = |key| Vec::from_iter(flags.definitions_behind([key]).map(|(_, key, _)| key));
    assert_eq!(behind("express-pay"), ["checkout-v2", "express-pay", "staff"]);
    assert_eq!(behind("max-items"), ["max-items"]);
    assert!(behind("absent").is_empty());
}
