use serde_json::{Value, json};

use crate::run::{FORMATS, Files, feed, flagctl, root, run};

const USERS: &str = "--contexts samples/users.jsonl";

#[test]
fn each_format_counts_who_changes_from_what_to_what() {
    for format in FORMATS {
        let (old, files) = (format!("samples/{format}.json"), Files::new());
        let same = run(&format!("diff {old} {old} {USERS}"));
        assert_eq!((same.status, &*same.out), (0, "0 of 5 users affected, in 0 flags\n"));

        let text = std::fs::read_to_string(root().join(&old)).unwrap();
        let new = files.write("new.json", text.replace(": 100", ": 150").replace(": 20", ": 20.0"));
        let ran = run(&format!("diff {old} {new} {USERS} --json"));
        let (report, paying) = (ran.json(), if format == "feat" { 4 } else { 3 });
        let change = &report["flags"]["max-items"]["changes"][0];
        assert_eq!(
            (ran.status, &report["contexts"], &report["changed"]),
            (1, &json!(5), &json!(paying)),
            "{ran:?}"
        );
        assert_eq!([&change["from"], &change["to"], &change["users"]], [100, 150, paying]);
        assert_eq!(change["examples"].as_array().unwrap().len(), 3);
    }
}

#[test]
fn vendors_are_compared_by_the_values_that_a_program_gets() {
    let report =
        run(&format!("diff samples/growthbook.json samples/featurehub.json {USERS} --json")).json();
    assert_eq!([&report["flags"]["search"], &report["flags"]["max-items"]], [&Value::Null; 2]);
    assert_eq!(report["flags"]["express-pay"]["changes"][0]["to"], Value::Null);
}

#[test]
fn one_file_is_compared_in_its_two_type_modes() {
    let files = Files::new();
    let flags = json!({"adult": {"defaultValue": false, "rules": [{"condition": {"age": {"$gte": 18}}, "force": true}]}});
    let file = files.write("flags.json", flags.to_string());
    let mut command =
        flagctl(&format!("diff {file} {file} --new-strict-types --contexts - --json"));
    let example = json!({"line": 2, "context": {"age": "21"}});
    assert_eq!(
        feed(&mut command, "{\"age\": 21}\n{\"age\": \"21\"}\n").json()["flags"]["adult"]["changes"],
        json!([{"from": true, "to": false, "users": 1, "examples": [example]}])
    );
}

#[test]
fn no_users_or_a_bad_one_is_refused() {
    let words = "diff samples/feat.json samples/feat.json --contexts -";
    run(words).assert_refused("has no contexts");
    feed(&mut flagctl(words), "{}\n\n[]\n").assert_refused("standard input: line 3");
}
