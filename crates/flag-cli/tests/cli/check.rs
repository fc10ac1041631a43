use crate::run::{FORMATS, Files, root, run};

#[test]
fn the_samples_are_sound() {
    for format in FORMATS {
        let ran = run(&format!("check samples/{format}.json"));
        assert!(ran.status == 0 && ran.out.ends_with("0 errors, 0 warnings\n"), "{ran:?}");
    }
}

#[test]
#[ignore = "needs other projects' flag files: set REAL_FLAG_FILES to a folder that holds some"]
fn real_files_raise_no_alarm() {
    let files: Vec<_> =
        std::fs::read_dir(std::env::var("REAL_FLAG_FILES").unwrap()).unwrap().collect();
    assert!(!files.is_empty());
    for file in files {
        let ran = run(&format!("check {}", file.unwrap().path().display()));
        assert!(ran.status == 0 && ran.out.ends_with("0 errors, 0 warnings\n"), "{ran:?}");
    }
}

/// A sample, text in it, what replaces the first of that text, and the problem that this makes.
const MISTAKES: &[[&str; 4]] = &[
    ["growthbook", r#""rules": [{ "id": "paid","#, r#""rules": [7, { "id": "paid","#, "malformed"],
    ["growthbook", r#""$vgte": "2.4.0""#, r#""$regex": "(""#, "invalid_pattern"],
    ["growthbook", "$vgte", "$atLeast", "unknown_operator"],
    ["growthbook", r#""$inGroup": "staff""#, r#""$inGroup": "stuff""#, "dangling_reference"],
    ["growthbook", r#""id": "checkout-v2""#, r#""id": "checkout-v3""#, "dangling_reference"],
    ["growthbook", r#""id": "checkout-v2""#, r#""id": "express-pay""#, "cycle"],
    ["growthbook", "[0.5, 0.5]", "[0.5, 0.6]", "weights"],
    ["growthbook", r#"[{ "id": "paid","#, r#"[{ "force": 1 }, { "id": "paid","#, "unreachable"],
    ["featurehub", "INCLUDES", "CONTAINS", "unknown_operator"],
    ["featurehub", "500000", "1500000", "weights"],
    ["sentry", r#""rollout""#, r#""gradual""#, "unknown_operator"],
    ["sentry", "0.5", "50", "weights"],
    ["feat", "semver_gte", "semver_at_least", "unknown_operator"],
    ["feat", r#"["paying"]"#, r#"["payers"]"#, "dangling_reference"],
    ["feat", r#""variationId": "on""#, r#""variationId": "one""#, "dangling_reference"],
    ["feat", "50000", "40000", "weights"],
];

#[test]
fn each_mistake_is_found_with_its_line_and_what_to_do() {
    for [format, old, new, problem] in MISTAKES {
        let sample =
            std::fs::read_to_string(root().join(format!("samples/{format}.json"))).unwrap();
        let line = sample[..sample.find(old).expect(old)].lines().count() as u64;
        let files = Files::new();
        let file = files.write("flags.json", sample.replacen(old, new, 1));
        let ran = run(&format!("check {file} --json"));
        let found = &ran.json()["diagnostics"][0];
        assert_eq!(
            (ran.status, &found["problem"]),
            (i32::from(*problem != "unreachable"), &(*problem).into()),
            "{new}"
        );
        assert!(found["line"].as_u64().unwrap().abs_diff(line) <= 3, "{new}: {found}");

        let text = run(&format!("check {file}")).out;
        assert!(
            text.starts_with(&format!("{file}:{}: ", found["line"])) && text.contains("  help: "),
            "{text}"
        );
    }
}

#[test]
fn a_file_that_cannot_be_read_is_refused() {
    run("check samples/users.jsonl").assert_refused("samples/users.jsonl: line 2");
}

#[test]
fn what_feats_format_forbids_is_found() {
    let ran = crate::run::feed(
        &mut crate::run::flagctl("check crates/flag-cli/tests/faults/feat-mistakes.json"),
        "",
    );
    for key in
        ["no-default", "two-defaults", "text-in-a-boolean", "fractional-weights", "undeclared-kind"]
    {
        assert!(ran.out.contains(&format!("flag {key:?}")), "{key}: {ran:?}");
    }
    assert!(!ran.out.contains("\"sound\""), "{ran:?}");
}
