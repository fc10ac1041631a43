//! A pattern's answer depends on the pattern and the text alone.

#![cfg(test)]

mod common;

use common::load;
use flag_core::{Context, FlagSet};
use serde_json::{Value, json};

/// The flag `z` tests `pattern`, and is compiled after a flag for each of the `others`.
fn after(others: impl IntoIterator<Item = String>, pattern: &str) -> FlagSet {
    let flag = |pattern: &str| json!({"rules": [{"condition": {"text": {"$regex": pattern}}, "force": true}]});
    let others = others.into_iter().enumerate().map(|(n, it)| (format!("a{n}"), flag(&it)));
    load(&json!({"features": Value::from_iter(others.chain([("z".into(), flag(pattern))]))}))
}

fn matches(flags: &FlagSet, text: &str) -> bool {
    flags.evaluate("z", &Context::default().with("text", text)).is_on()
}

#[test]
fn a_back_reference_costs_only_what_it_compares() {
    let mut state = 26_u32;
    let mut letter = |_| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        char::from(b'a' + (state >> 24) as u8 % 26)
    };
    let text: String = (0..1000).map(&mut letter).collect();
    assert!(matches(&after([], r"(.{4,})\1"), &format!("{text}spamspam")));
}

#[test]
fn patterns_that_use_up_the_room_for_tables_change_no_other_answer() {
    let word = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
    // Without a table, this takes too many steps on the long text.
    let end = "Z".repeat(45);
    let (pattern, text) = (format!("[a-y]{{50}}{end}"), "x".repeat(1_600_000) + &end);
    let crowded = after((0..5500).map(|n| format!(r"{word}{n}\d")), &pattern);
    let short = Context::default().with("text", "abc");
    for flag in crowded.flags() {
        assert!(!crowded.evaluate(flag.key(), &short).is_on());
    }
    assert_eq!([matches(&after([], &pattern), &text), matches(&crowded, &text)], [true, true]);
}

#[test]
fn counted_groups_leave_room_for_other_flags_patterns() {
    let addresses = Vec::from_iter((0..5000).map(|n| format!("user{n}@shop{n}\\.example")));
    for hog in ["(?:abcdefghijklmnopqrstuvwxyz){18000}", "((a{1000}b){1000}){1000}"] {
        let hogs = (0..1100).map(|n| format!("^{n}{hog}"));
        let host = after(hogs.clone(), r"^(?:[a-z0-9-]+\.){1,127}[a-z]+$");
        assert!(matches(&host, "shop.example"), "{hog}");
        let flags = after(hogs, &format!("^({})$", addresses.join("|")));
        assert!(matches(&flags, "user4999@shop4999.example"), "{hog}");
    }
}

#[test]
fn a_long_list_in_any_case_and_any_script_fits() {
    let names = Vec::from_iter((0..12_000).map(|n| format!("{n}пользователь-сайта")));
    let flags = after([], &format!("^(?i:{})$", names.join("|")));
    assert!(matches(&flags, "11999ПОЛЬЗОВАТЕЛЬ-САЙТА"));
}
