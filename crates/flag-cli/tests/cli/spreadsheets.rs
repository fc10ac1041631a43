//! Users from a spreadsheet, and the warnings about them.

use serde_json::{Value, json};

use crate::run::{Files, Ran, feed, flagctl, run};

const FLAGS: &str = "crates/flag-cli/tests/faults/spreadsheet-flags.json";
const USERS: &str = "crates/flag-cli/tests/faults/spreadsheet-users.csv";

fn eval(flags: &str, key: &str, users: &str) -> Ran {
    feed(&mut flagctl(&format!("eval {flags} {key} --contexts - --json")), users)
}

fn values(ran: &Ran, key: &str) -> Value {
    ran.lines().iter().map(|line| line[key]["value"].clone()).collect()
}

#[test]
fn the_reserved_name_is_read_however_it_is_spelt() {
    let rows: String = (0..20).map(|n| format!("user-{n};pro\n")).collect();
    let under = |name: &str| eval(FLAGS, "half", &format!("All users;May\n{name};plan\n{rows}"));
    let usual = under("targetingKey");
    assert!(usual.out.contains("true") && usual.out.contains("false"), "{usual:?}");
    for name in ["Targeting Key", "TARGETING_KEY", "targeting-key", "targetingkey"] {
        assert_eq!(under(name), usual, "{name}");
    }
    let twice = eval(FLAGS, "half", "Targeting Key,x\nuser-1,1\nTargeting Key,x\nuser-2,1\n");
    assert_eq!(twice.lines().len(), 2);
    let in_doubt = eval(FLAGS, "half", &format!("targeting_key;Targeting Key\n{rows}"));
    assert!(in_doubt.status == 0 && in_doubt.err.contains("which no user has"), "{in_doubt:?}");
}

#[test]
fn a_column_keeps_its_own_name_for_the_rules_that_use_it() {
    let files = Files::new();
    let rule = json!({"condition": {"targeting_key": "a"}, "force": true});
    let flags = files.write("flags", json!({"f": {"rules": [rule]}}).to_string());
    for users in ["targeting_key\na\nb\n", "targetingKey,targeting_key\nb,a\na,b\n"] {
        assert_eq!(values(&eval(&flags, "f", users), "f"), json!([true, null]), "{users}");
    }
}

#[test]
fn a_spreadsheets_booleans_are_booleans() {
    let ran = eval(FLAGS, "beta", "id,beta\na,TRUE\nb,FALSE\nc,True\nd,False\n");
    assert_eq!((values(&ran, "beta"), &*ran.err), (json!([true, false, true, false]), ""));
}

#[test]
fn eval_and_diff_warn_once_of_each_ambiguous_column() {
    let files = Files::new();
    let text = std::fs::read_to_string(crate::run::root().join(FLAGS)).unwrap();
    let changed =
        files.write("new", text.replace("0.5", "1").replace("\"force\": true", "\"force\":true"));
    for (command, status) in [(format!("eval {FLAGS}"), 0), (format!("diff {FLAGS} {changed}"), 1)]
    {
        let ran = run(&format!("{command} --contexts {USERS} --json"));
        for warning in [
            r#"compares "seats" with a number, but for 2 of 4 users it is a string ("1.200")"#,
            r#"compares "joined" with an ISO date, but for 4 of 4 users it is a string ("1/5/2024")"#,
        ] {
            assert_eq!(ran.err.matches(warning).count(), 1, "{ran:?}");
        }
        assert!(ran.status == status && !ran.out.contains("compares"), "{ran:?}");
    }
    assert_eq!(run(&format!("eval {FLAGS} half beta --contexts {USERS}")).err, "");
}

#[test]
fn a_number_that_can_have_a_separator_of_thousands_is_a_warning() {
    let warned = eval(FLAGS, "big", "id;seats\na;1.234\nb;5.678\n").err;
    assert_eq!(warned.matches("is read as a fraction").count(), 1, "{warned}");
    assert_eq!(eval(FLAGS, "big", "id;seats\na;0.234\nb;1.5\nc;1234.567\n").err, "");
    assert!(eval(FLAGS, "big", "seats\n1.234\n").err.contains("is read as a fraction"));
    assert_eq!(eval(FLAGS, "big", "id;seats;joined;alf\na;1;4.125;4.125\n").err, "");

    let files = Files::new();
    let escaped = r#"{"f": {"rules": [{"condition": {"pl\u00e4tze": {"$gt": 5}}, "force": 1}]}}"#;
    let ran = eval(&files.write("flags", escaped), "f", "id;plätze\na;1.234\n");
    assert!(ran.err.contains("is read as a fraction"), "{ran:?}");
}

#[test]
fn any_warning_fails_a_check_that_denies_them() {
    let found = run(&format!("check {FLAGS} --json"));
    let keys = found.json()["diagnostics"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["key"].clone())
        .collect::<Value>();
    assert_eq!((found.status, keys), (0, json!(["limit", "slashes"])));
    let denied = run(&format!("check {FLAGS} --json --deny-warnings"));
    assert_eq!((denied.status, denied.out), (1, found.out));

    let check = |users: &str| {
        let words = "check samples/growthbook.json --deny-warnings --contexts -";
        feed(&mut flagctl(words), format!("id,plan,version\nu1,pro,2.5.0\n{users}")).status
    };
    assert_eq!([check(""), check("u2,17,2.5.0\n"), check("Total,pro,2.5.0\n")], [0, 1, 1]);
}

#[test]
fn an_unknown_result_is_one_warning() {
    let files = Files::new();
    let rule = json!({"condition": {"a": {"$regex": r"^(?:a|a?){1,90}()\1$"}}, "force": true});
    let flags = files.write("flags", json!({"slow": {"rules": [rule]}}).to_string());
    let text = format!("{}b", "a".repeat(80));
    let users = files.write("users", format!("a\n{text}\n{text}\n"));
    for command in [
        format!("eval {flags} --attr a={text} --json"),
        format!("eval {flags} --contexts {users}"),
        format!("diff {flags} {flags} --contexts {users}"),
        format!("check {flags} --contexts {users}"),
    ] {
        let ran = run(&command);
        let said = format!("{}{}", ran.err, ran.out);
        let warnings = said.lines().filter(|it| it.contains("\"slow\"") && it.contains("unknown"));
        assert_eq!(warnings.count(), 1, "{command}: {ran:?}");
    }
}

#[test]
fn a_flag_is_warned_of_with_its_prerequisites() {
    let files = Files::new();
    let gate = json!({"id": "big", "condition": {"value": true}, "gate": true});
    let flags = json!({
        "big": {"rules": [{"condition": {"seats": {"$gte": 1000}}, "force": true}]},
        "child": {"defaultValue": true, "rules": [{"parentConditions": [gate]}]},
    });
    let ran = eval(&files.write("flags", flags.to_string()), "child", "id;seats\na;1 200\n");
    assert!(ran.err.contains(r#"flag "big": rule 0 compares "seats""#), "{ran:?}");
}
