//! Any regular expression, on any text.

#![no_main]

use flag_sdk::{Context, FlagSet};
use serde_json::json;

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (pattern, text) = input.split_once('\n').unwrap_or((input, "a"));
    let flag =
        |pattern| json!({"rules": [{"condition": {"a": {"$regex": pattern}}, "force": true}]});
    let document =
        json!({"alone": flag(pattern.to_owned()), "grouped": flag(format!("(?:{pattern})"))});
    let flags = FlagSet::parse(document.to_string().as_bytes()).expect("a document");
    let user = Context::default().with("a", text);
    let [alone, grouped] = ["alone", "grouped"].map(|key| flags.evaluate(key, &user).is_on());
    // A group keeps a plain text from its short cut, so this compares that with the engine.
    assert!(alone == grouped || !flags.diagnostics().is_empty());
});
