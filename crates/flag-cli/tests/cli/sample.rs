//! `check --contexts`, and the hints of `explain`.

use serde_json::{Value, json};

use crate::run::{FORMATS, Files, run};

const FAULTS: &str = "crates/flag-cli/tests/faults";

fn findings(flags: &str, users: &str) -> Vec<String> {
    let ran = run(&format!("check {flags} --contexts {users} --json"));
    assert_eq!(ran.status, 0, "{ran:?}");
    let text = |it: &Value| {
        ["key", "problem", "message"].map(|name| it[name].as_str().unwrap()).join(": ")
    };
    ran.json()["diagnostics"].as_array().unwrap().iter().map(text).collect()
}

#[test]
fn the_three_kinds_are_found() {
    let flags = format!("{FAULTS}/never-matching.json");
    for mode in ["", "--strict-types"] {
        assert_eq!(
            findings(&format!("{flags} {mode}"), &format!("{FAULTS}/never-matching-users.jsonl")),
            [
                r#"by-account: attribute_type: rule 0 compares "account" with text, but for 2 of 2 users it is a number (17)"#,
                r#"by-company: missing_attribute: rule 0 hashes "companyId", which no user has; did you mean "company_id"?"#,
                r#"by-age: type_modes: the two type modes give different answers for 1 of 2 users, such as true by default and false with strict types; the rules read ["age"]"#,
            ]
        );
    }
    let explain = format!("explain {flags} by-company --attr company_id=c1");
    assert!(
        run(&explain).out.ends_with("which the user does not have; did you mean \"company_id\"?\n")
    );
    assert_eq!(run(&format!("{explain} --json")).json()["hints"].as_array().unwrap().len(), 1);
}

#[test]
fn every_vendors_sample_fits_its_users_and_not_others() {
    let files = Files::new();
    let wrong = json!({"targetingKey": "u", "plan": {"name": "pro"}, "verison": "2.5.0"});
    for format in FORMATS {
        let flags = format!("samples/{format}.json");
        assert_eq!(findings(&flags, "samples/users.jsonl"), [""; 0]);
        let found = findings(&flags, &files.write("wrong", wrong.to_string())).join("\n");
        assert!(found.contains("plan\" with text"), "{found}");
        assert!(format == "sentry" || found.contains("did you mean \"verison\""), "{found}");
        let found = findings(&flags, &files.write("anonymous", r#"{"plan": "pro"}"#)).join("\n");
        assert!(found.contains("hashes"), "{found}");
    }
    run(&format!("check samples/feat.json --contexts {}", files.write("none", "\n")))
        .assert_refused("no users");
}

#[test]
fn groups_nesting_and_lists_are_followed() {
    let rule = |condition| json!({"rules": [{"condition": condition, "force": true}]});
    let flags = json!({
        "features": {
            "group": rule(json!({"$savedGroup": {"id": "outer"}})),
            "list": rule(json!({"org.id": {"$inGroup": "ids"}})),
            "fine": rule(json!({"tags": {"$in": ["a"]}, "tags.length": 1, "org.id": {"$in": [1, "2"]}})),
            "gated": {"rules": [{"parentConditions": [{"id": "fine", "condition": {"value": true}}], "force": 1}]},
        },
        "savedGroups": {
            "ids": ["7"],
            "outer": {"type": "condition", "condition": {"$or": [{"$not": {"org.tier": "x"}}, {"id": "a"}]}},
        },
    });
    let files = Files::new();
    let user = json!({"targetingKey": "u", "tags": ["a"], "org": {"id": 7, "Tier": "x"}});
    let found =
        findings(&files.write("flags", flags.to_string()), &files.write("users", user.to_string()));
    assert_eq!(found.len(), 2, "{found:?}");
    assert!(
        found[0].ends_with("did you mean \"org.Tier\"?")
            && found[1].starts_with("list: attribute_type")
    );
}
