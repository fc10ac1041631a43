//! The runner itself: it passes on the product, and it can fail.

#![cfg(test)]

use std::path::Path;
use std::process::{Command, Output};

use conformance::report::Report;
use conformance::{read_json, suite};
use serde_json::{Map, Value, json};

fn run(arguments: &[&str]) -> (Option<i32>, String) {
    let Output { status, stdout, .. } =
        Command::new(env!("CARGO_BIN_EXE_conformance")).args(arguments).output().unwrap();
    (status.code(), String::from_utf8(stdout).unwrap())
}

#[test]
fn every_recorded_answer_matches() {
    for sections in ["/recorded", "/relayed"] {
        let (status, output) = run(&[sections]);
        assert!(
            output.ends_with("conformance: 194453 passed, 0 failed, 3011 skipped\n"),
            "{output}"
        );
        assert_eq!(status, Some(0));
    }
}

#[test]
fn every_named_case_passes() {
    let (status, output) = run(&["/decisions/"]);
    assert_eq!(status, Some(0), "{output}");
}

#[test]
fn every_wire_scenario_passes() {
    let sections = [
        "http",
        "poll",
        "stream",
        "auto",
        "context",
        "evidence",
        "outages",
        "caches",
        "connections",
        "deploys",
        "keys",
        "load",
        "faults",
        "kit",
    ];
    for section in sections {
        let (status, output) = run(&[&format!("/{section}/")]);
        assert_eq!(status, Some(0), "{output}");
    }
}

#[test]
fn a_failure_shows_its_input_and_an_unknown_section_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("mine.json");
    let suite = json!({"hash": [["", "a", 1, 0.22], ["", "b", 1, 0.5]], "teleport": [[1], [2]]});
    std::fs::write(&file, suite.to_string()).unwrap();

    let (status, output) = run(&["--suite", file.to_str().unwrap(), "mine"]);
    assert_eq!(status, Some(1));
    assert!(output.contains(r#"input: ["","b",1,0.5]"#), "{output}");
    assert!(output.contains("UNKNOWN SECTION growthbook/mine/teleport"), "{output}");
    assert!(output.ends_with("conformance: 1 passed, 1 failed, 2 skipped\n"), "{output}");
}

#[test]
fn a_filter_that_matches_nothing_is_refused() {
    assert_eq!(run(&["no such case"]).0, Some(2));
}

/// The JSON Pointer of every scalar and empty collection in `value`.
fn leaves(value: &Value, pointer: String, found: &mut Vec<String>) {
    match value {
        Value::Array(items) if !items.is_empty() => {
            items
                .iter()
                .zip(0..)
                .for_each(|(item, n)| leaves(item, format!("{pointer}/{n}"), found));
        }
        Value::Object(members) if !members.is_empty() => {
            for (name, member) in members {
                leaves(member, format!("{pointer}/{}", name.replace('/', "~1")), found);
            }
        }
        _ => found.push(pointer),
    }
}

#[test]
#[ignore = "needs GrowthBook's cases.json: set GROWTHBOOK_SUITES to a folder that holds copies, and NEWEST_GROWTHBOOK_SUITE to one more"]
fn changing_any_expected_value_of_an_official_case_fails_it() {
    let folder = std::env::var("GROWTHBOOK_SUITES").unwrap();
    let mut changes = 0;
    let older = Path::new(&folder).read_dir().unwrap().map(|file| file.unwrap().path());
    for file in older.chain([std::env::var("NEWEST_GROWTHBOOK_SUITE").unwrap().into()]) {
        let suite: Map<String, Value> = read_json(&file).unwrap();
        let nested = suite.iter().flat_map(|(outer, sections)| {
            sections.as_object().into_iter().flatten().map(move |section| (Some(outer), section))
        });
        for (outer, (section, cases)) in suite.iter().map(|section| (None, section)).chain(nested) {
            let expected_at = match section.as_str() {
                "pruneCondition" | "reducePayload" => continue,
                "getEqualWeights" => 1..2,
                "getBucketRange" | "urlRedirect" => 2..3,
                "run" => 3..6,
                "getQueryStringOverride" => 4..5,
                "stickyBucket" => 4..6,
                _ => 3..4,
            };
            for case in cases.as_array().into_iter().flatten() {
                let mut pointers = Vec::new();
                expected_at.clone().for_each(|n| leaves(&case[n], format!("/{n}"), &mut pointers));
                for pointer in pointers {
                    let mut case = case.clone();
                    let leaf = case.pointer_mut(&pointer).unwrap();
                    *leaf = match &*leaf {
                        Value::Bool(value) => json!(!value),
                        Value::Number(number) => json!(number.as_f64().unwrap() + 1e-4),
                        _ => json!("changed"),
                    };
                    let mut report = Report::default();
                    let mut changed = match outer {
                        Some(outer) => Map::from_iter([(outer.clone(), json!({section: [case]}))]),
                        None => Map::from_iter([(section.clone(), json!([case]))]),
                    };
                    changed.insert("specVersion".into(), suite["specVersion"].clone());
                    suite::run_sections("s", &changed, &mut report);
                    assert_eq!(report.total().failed, 1, "{section} {pointer}: {case}");
                    changes += 1;
                }
            }
        }
    }
    assert!(changes > 436, "only {changes} changes were tried");
}
