//! Values and files as people have them.

use serde_json::{Value, json};

use crate::run::{Files, Ran, feed, flagctl, run};

const FAULTS: &str = "crates/flag-cli/tests/faults";

fn value(words: &str, flag: &str) -> Value {
    run(&format!("eval {words} --json")).json()[flag]["value"].take()
}

#[test]
fn long_ids_half_an_emoji_and_a_comment_are_read() {
    let beta =
        |id: u64| value(&format!("{FAULTS}/long-ids.json --context {}", json!({"id": id})), "beta");
    assert_eq!([1234567890123456789, 1234567890123456790].map(beta), [true, false]);
    let banner = |plan| value(&format!("{FAULTS}/half-an-emoji.json --attr plan={plan}"), "banner");
    assert_eq!(["free", "pro"].map(banner), ["Hello", "Welcome \u{fffd}"]);
    assert_eq!(value(&format!("{FAULTS}/commented.json"), "new-nav"), true);
    let fenced = "```json\n{\"a\": /* é */ {\"defaultValue\": [\"//,]\",],},}\n```";
    assert_eq!(feed(&mut flagctl("eval - --json"), fenced).json()["a"]["value"], json!(["//,]"]));
}

#[test]
fn what_is_no_payload_is_called_by_its_name() {
    run(&format!("list {FAULTS}/rest-export.json")).assert_refused("REST API");
    let feature =
        json!({"id": "a", "valueType": "boolean", "defaultValue": "false", "environments": {}});
    for (file, name) in [
        (json!({"feature": feature}).to_string(), "/api/features/"),
        (json!([feature]).to_string(), "REST API"),
        (feature.to_string(), "REST API"),
        ("\n<!DOCTYPE html>".into(), "HTML page"),
        (r#"{"a": {"defaultValue": NaN}}"#.into(), "NaN"),
        (r#"{"a": {"defaultValue": -Infinity}}"#.into(), "Infinity"),
    ] {
        feed(&mut flagctl("list -"), file).assert_refused(name);
    }
}

#[test]
fn check_warns_of_remote_groups_and_of_a_bandit_without_its_definition() {
    let ran = run(&format!("check {FAULTS}/bandit-without-leaves.json"));
    assert!(
        ran.status == 0 && ran.out.contains("no definition") && ran.out.contains("Node.js"),
        "{ran:?}"
    );
    let remote =
        json!({"features": {}, "savedGroups": {"vip": {"type": "remote", "attributeKey": "id"}}});
    let ran = feed(&mut flagctl("check -"), remote.to_string());
    assert!(ran.status == 0 && ran.out.contains("remote, and needs a resolver"), "{ran:?}");
}

#[test]
fn overrides_apply_and_misfits_are_warned_of() {
    let ran =
        run(&format!("eval samples/growthbook.json --json --overrides {FAULTS}/overrides.yaml"));
    let values = ["checkout-v2", "max-items", "search"].map(|key| ran.json()[key]["value"].take());
    assert_eq!((json!(values), &*ran.err), (json!([true, 5, {"ranker": "exact", "limit": 3}]), ""));

    let files = Files::new();
    let with =
        |text: &str| run(&format!("eval samples/feat.json --overrides {}", files.write("o", text)));
    let ran = with(r#"{"max-items": "many", "absent": 1,}"#);
    assert!(
        ran.err.contains("\"absent\" fits no flag") && ran.err.contains("type is number"),
        "{ran:?}"
    );
    let bomb: String =
        (1..12).map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9))).collect();
    with(&format!("a0: &a0 [x]\n{bomb}")).assert_refused("invalid YAML");
    with(&format!("a: {}", "[".repeat(999))).assert_refused("invalid YAML");
}

fn users(file: impl AsRef<[u8]>) -> Ran {
    feed(&mut flagctl("eval samples/feat.json max-items --contexts -"), file)
}

fn lines(ran: &Ran) -> Vec<&str> {
    ran.out.lines().filter(|line| line.starts_with("line ")).collect()
}

#[test]
fn users_come_as_a_table_or_an_array_in_any_encoding() {
    let ran = users(include_bytes!("../faults/users.csv"));
    let first = r#"line 4: {"id":"user-1","plan":"pro","seats":12,"postcode":"01067"}"#;
    assert_eq!(lines(&ran), [first, r#"line 5: {"id":"user-2","plan":"free","postcode":80331}"#]);

    let utf16 = "\u{feff}city\tn\r\n\r\nKöln, DE\t1".encode_utf16().flat_map(u16::to_le_bytes);
    for file in [
        utf16.collect::<Vec<_>>(),
        b"Report\ncity,n\n\"K\xf6ln, DE\",1\n".to_vec(),
        "sep=;\rcity;n;\rKöln, DE;1;\r;;\r".into(),
        "[\n\n{\"city\": \"Köln, DE\",\n\"n\": 1}\n]".into(),
    ] {
        assert_eq!(lines(&users(file)), [r#"line 3: {"city":"Köln, DE","n":1}"#]);
    }
}

#[test]
fn what_is_ambiguous_in_a_table_gets_its_line_and_cause() {
    for (file, message) in [
        ("id,plan\nu1,pro\n\nu2,pro,x\n", "line 4: \"x\" is past"),
        ("id,plan\nu1,\"pro\nu2,free\n", "line 2: a quote is not closed"),
        ("id,id\n1,2\n", "line 1: two columns"),
        ("a,b;c\nd,e;f\n", "line 1: more than one"),
        ("17,pro\n18,free\n", "line 1: \"17\" looks like a value"),
        ("[{\"id\": 1},\n", "not closed"),
    ] {
        users(file).assert_refused(message);
    }
    assert!(users("id;seats\nu;1,200\n").err.contains("line 2: \"1,200\""));
}

#[test]
fn the_default_hash_version_applies_where_a_rule_states_none() {
    let rule =
        |version: Value| json!({"f": {"rules": [{"variations": [0, 1], "hashVersion": version}]}});
    let bucket = |version, option: &str| {
        let ran = feed(
            &mut flagctl(&format!("eval - --json --attr id=7 {option}")),
            rule(version).to_string(),
        );
        ran.json()["f"]["experiment"]["bucket"].take()
    };
    let [one, two] = [1, 2].map(|version| bucket(version.into(), ""));
    assert_ne!(one, two);
    assert_eq!(
        [1.into(), Value::Null].map(|it| bucket(it, "--default-hash-version 2")),
        [one, two]
    );
}
