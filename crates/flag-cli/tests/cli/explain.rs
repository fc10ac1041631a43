use serde_json::json;

use crate::run::{FORMATS, Files, run};

const USER: &str = "--attr targetingKey=user-123 --attr plan=pro --attr version=2.5.0";

#[test]
fn each_format_shows_conditions_and_buckets_and_ends_on_evals_answer() {
    for format in FORMATS {
        let file = format!("samples/{format}.json");
        let mut explained = run(&format!("explain {file} checkout-v2 {USER} --json")).json();
        let steps = explained.as_object_mut().unwrap().remove("steps").unwrap().to_string();
        assert_eq!(explained, run(&format!("eval {file} {USER} --json")).json()["checkout-v2"]);
        assert!(steps.contains(r#""check":"bucket""#) && steps.contains("ranges"), "{steps}");

        let text =
            run(&format!("explain {file} max-items --attr targetingKey=u --attr plan=free")).out;
        assert!(text.starts_with("max-items = 20 (") && text.contains("✗ rule 0"), "{text}");
        assert!(text.contains(r#"["pro","team"]: it is "free""#), "{text}");
    }
}

#[test]
fn prerequisites_and_segments_are_nested() {
    let express = run(&format!("explain samples/growthbook.json express-pay {USER} --json")).json();
    let prerequisite = &express["steps"][0]["steps"][0];
    assert_eq!(
        (&prerequisite["key"], &prerequisite["steps"][1]["id"]),
        (&json!("checkout-v2"), &json!("paid-rollout"))
    );
    let feat = run(&format!("explain samples/feat.json checkout-v2 {USER}")).out;
    assert!(feat.contains("✓ in \"paying\"\n        ✓ user.plan"), "{feat}");
}

#[test]
fn a_rule_that_is_only_a_prerequisite_is_marked_by_whether_that_is_met() {
    let explain = |user| run(&format!("explain samples/growthbook.json express-pay {user}")).out;
    let (met, unmet) = (explain(USER), explain("--attr plan=free"));
    assert!(met.contains("\n  ✓ rule 0: its prerequisites are met"), "{met}");
    assert!(unmet.contains("\n  ✗ rule 0: a prerequisite is not met"), "{unmet}");
}

#[test]
fn a_mistyped_flag_gets_a_suggestion() {
    run("explain samples/feat.json max-itmes").assert_refused("did you mean \"max-items\"?");
    run("explain samples/feat.json").assert_refused("name one flag");
}

#[test]
fn control_characters_from_a_file_are_escaped_by_every_command() {
    let (files, hostile) = (Files::new(), "a\u{1b}[2J\u{9b}\u{202e}");
    let rules = json!([{"id": hostile, "condition": {hostile: {"$x": 1}}, "force": 1}]);
    let file = files
        .write("f.json", json!({hostile: {"defaultValue": hostile, "rules": rules}}).to_string());
    let diff = format!("diff {file} samples/feat.json --contexts samples/users.jsonl");
    for words in
        [format!("explain {file} {hostile}"), format!("list {file}"), format!("check {file}"), diff]
    {
        let ran = run(&words);
        assert!(ran.out.contains("[2J"), "{ran:?}");
        assert!(!(ran.out + &ran.err).contains(['\u{1b}', '\u{9b}', '\u{202e}']), "{words}");
    }
}

#[test]
fn list_gives_the_catalogue_of_each_format() {
    for format in FORMATS {
        let list = run(&format!("list samples/{format}.json --json")).json();
        let entry = list.as_array().unwrap().iter().find(|it| it["key"] == "max-items").unwrap();
        let (value, kind) =
            if format == "sentry" { (json!(null), "null") } else { (json!(20), "number") };
        let preview = value.to_string();
        assert_eq!(
            *entry,
            json!({"key": "max-items", "defaultValue": value, "type": kind, "valuePreview": preview})
        );
    }
}
