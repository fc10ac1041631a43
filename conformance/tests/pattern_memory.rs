//! The limits on patterns' memory hold for the bytes that are really allocated.

#![cfg(test)]

use allocation_counter::measure;
use flag_sdk::flag_core::limits::{COMPILED_PATTERN_BYTES, DOCUMENT_PATTERN_BYTES, PATTERN_BYTES};
use flag_sdk::{Context, FlagSet, ParseOptions, Value};
use serde_json::json;

const ALPHABET: &str = "abcdefghijklmnopqrstuvwxyz";
/// What compiling one pattern may take for a moment.
const WORKING_BYTES: usize = 64 << 20;

fn flag(pattern: &str) -> Value {
    json!({"defaultValue": false, "rules": [{"condition": {"text": {"$regex": pattern}}, "force": true}]})
}

fn document(patterns: &[String]) -> String {
    let flags = patterns.iter().enumerate().map(|(n, it)| (format!("f{n:05}"), flag(it)));
    json!({"features": Value::from_iter(flags)}).to_string()
}

/// Loads flags and uses each, so that they have their tables, and checks what they take.
fn assert_within(limit: usize, document: &str, load: impl FnOnce() -> FlagSet) {
    let (user, mut kept) = (Context::default().with("text", "abc"), None);
    let memory = measure(|| {
        let flags = kept.insert(load());
        flags.flags().for_each(|flag| _ = flags.evaluate(flag.key(), &user));
    });
    // The flags themselves take memory too.
    let limit = limit + 8 * document.len();
    let shown: String = document.chars().take(160).collect();
    assert!(memory.bytes_current as usize <= limit, "{memory:?} for {shown}");
    assert!(memory.bytes_max as usize <= limit + WORKING_BYTES, "{memory:?} for {shown}");
}

fn assert_parses_within(limit: usize, patterns: &[String]) {
    let document = document(patterns);
    assert_within(limit, &document, || FlagSet::parse(document.as_bytes()).unwrap());
}

fn generated(random: &mut fastrand::Rng, depth: u32) -> String {
    let atoms = [ALPHABET, "ab", ".", r"\S", "[a-é]", "a*", "x|y|z", r"(a)\1", r"\b"];
    if depth == 0 {
        return atoms[random.usize(..atoms.len())].to_owned();
    }
    let openings = ["(?:", "(?:", "(", "(?=", "(?i:"];
    let counts = ["", "{0}", "{0}", "?", "*", "{3}", "{40}", "{0,900}", "{18000}"];
    let group = |_| {
        let (opening, count) = (random.choice(openings).unwrap(), random.choice(counts).unwrap());
        format!("{opening}{}){count}", generated(random, depth - 1))
    };
    (0..1 + depth % 2).map(group).collect()
}

fn large(number: usize) -> String {
    format!("^{number}(?:{ALPHABET}){{18000}}")
}

#[test]
fn generated_patterns_stay_within_both_limits() {
    let mut random = fastrand::Rng::with_seed(26);
    let patterns = Vec::from_iter((0..300).map(|n| format!("^{}.", generated(&mut random, n % 4))));
    for pattern in &patterns {
        assert_parses_within(COMPILED_PATTERN_BYTES, std::slice::from_ref(pattern));
    }
    assert_parses_within(DOCUMENT_PATTERN_BYTES, &patterns);
}

#[test]
fn a_group_that_is_repeated_no_times_takes_nothing() {
    let patterns = (0..40).map(|n| format!("a{n}(?:(?:{ALPHABET}){{18000}}){{0}}b"));
    assert_parses_within(1 << 20, &Vec::from_iter(patterns));
}

#[test]
fn the_longest_pattern_of_each_part_stays_within_the_limit() {
    for part in [".", r"\S", "a+", "(|)", "(?=)", "(?:a|b|c)", "(?i:é)"] {
        let pattern = format!("^{}$", part.repeat((PATTERN_BYTES - 2) / part.len()));
        assert_parses_within(COMPILED_PATTERN_BYTES, &[pattern]);
    }
}

#[test]
fn many_patterns_and_their_tables_stay_within_the_limit() {
    let long = (0..130).map(|n| format!("^{n}.{}", "a".repeat(60_000)));
    let short = (0..1500).map(|n| format!("{ALPHABET}{n}{}\\d", ALPHABET.to_uppercase()));
    let patterns = short.chain((0..20).map(large)).chain(long);
    assert_parses_within(DOCUMENT_PATTERN_BYTES, &Vec::from_iter(patterns));
}

#[test]
fn updates_do_not_add_up_past_the_limit() {
    let patterns = Vec::from_iter((0..24).map(large));
    let first = |count| FlagSet::parse(document(&patterns[..count]).as_bytes()).unwrap();
    let reparsed = |flags: FlagSet, count| {
        ParseOptions::new().reparse(document(&patterns[..count]).as_bytes(), &flags).unwrap()
    };
    let edited = |flags: FlagSet, number: usize| {
        let mut editor = flags.edit();
        editor.set_flag(&number.to_string(), &flag(&patterns[number]).to_string()).unwrap();
        editor.finish()
    };
    let copied = |flags: FlagSet, number: usize| {
        let other = json!({number.to_string(): flag(&patterns[number])}).to_string();
        let mut editor = flags.edit();
        editor.copy_flag(FlagSet::parse(other.as_bytes()).unwrap().flags().next().unwrap());
        editor.finish()
    };
    let updates: [&dyn Fn(FlagSet, usize) -> FlagSet; 3] = [&reparsed, &edited, &copied];
    for update in updates {
        let mut kept = None;
        let memory = measure(|| kept = Some((1..patterns.len()).fold(first(1), update)));
        assert!(memory.bytes_current as usize <= DOCUMENT_PATTERN_BYTES, "{memory:?}");
    }
}
