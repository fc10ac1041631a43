use std::io::{BufRead, BufReader, Write};

use conformance::recorded::{DISPUTED, Recording};
use serde_json::{Value, json};

use crate::run::{FORMATS, Files, feed, flagctl, run};

#[test]
fn every_recorded_answer_matches() {
    let (files, mut compared) = (Files::new(), 0);
    for file in conformance::files_in("recorded").unwrap() {
        let recording: Recording = conformance::read_json(&file).unwrap();
        let flags = files.write("flags.json", recording.payload.to_string());
        let contexts: String =
            recording.contexts.iter().map(|c| format!("{}\n", json!(c))).collect();
        let strict = if recording.strict_types { "--strict-types" } else { "" };
        let lines =
            feed(&mut flagctl(&format!("eval {flags} --contexts - --json {strict}")), contexts)
                .lines();
        for (key, answers) in &recording.expected {
            for (line, expected) in
                lines.iter().zip(answers).filter(|(_, answer)| *answer != DISPUTED)
            {
                assert_eq!(line[key].get("value"), Some(expected), "{file:?} {key}");
                compared += 1;
            }
        }
    }
    assert_eq!(compared, 194_453);
}

#[test]
fn the_table_is_aligned() {
    let ran = run("eval samples/growthbook.json max-items search --attr plan=pro");
    let expected = "\
FLAG       VALUE                         REASON           RULE
max-items  100                           TARGETING_MATCH  paid
search     {\"limit\":25,\"ranker\":\"bm25\"}  STATIC
";
    assert_eq!((ran.status, &*ran.out, &*ran.err), (0, expected, ""));
}

#[test]
fn one_context_serves_every_format() {
    for format in FORMATS {
        let ran = run(&format!(
            "eval samples/{format}.json --attr targetingKey=u --attr plan=team --json"
        ));
        assert_eq!(ran.json()["max-items"]["value"], 100);
    }
}

#[test]
fn an_attribute_is_json_only_where_nothing_is_lost() {
    let condition = json!({"n": {"$eq": 42}, "v": {"$eq": "1.10"}, "id": {"$eq": "9007199254740993"}, "on": {"$eq": true}, "org.seats": 5});
    let document = json!({"f": {"rules": [{"condition": condition, "force": 1}]}}).to_string();
    let words = "eval - --json --attr n=42 --attr v=1.10 --attr id=9007199254740993 --attr on=true --attr org.seats=5";
    assert_eq!(feed(&mut flagctl(words), document).json()["f"]["value"], 1);
    run("eval samples/feat.json --attr plan").assert_refused("expected NAME=VALUE");
}

#[test]
fn an_unknown_flag_has_no_value_and_suggests_the_nearest() {
    let ran = run("eval samples/feat.json chekout-v2 --json");
    assert_eq!(ran.json(), json!({"chekout-v2": {"value": null, "reason": "FLAG_NOT_FOUND"}}));
    assert!(ran.status == 0 && ran.err.contains(r#"did you mean "checkout-v2"?"#), "{ran:?}");
}

#[test]
fn the_decryption_key_comes_from_a_flag_or_the_environment() {
    const KEY: &str = "ZmxhZy1zZGstdGVzdGtleQ==";
    let cases: Value =
        conformance::read_json(&crate::run::root().join("conformance/cases/growthbook.json"))
            .unwrap();
    let document = cases["features and saved groups can be encrypted"]["document"].to_string();
    let eval = |more| flagctl(&format!("eval - --attr id=a --json {more}"));

    assert_eq!(feed(eval("--decryption-key").arg(KEY), &document).json()["f"]["value"], true);
    assert_eq!(
        feed(eval("").env("FLAGCTL_DECRYPTION_KEY", KEY), &document).json()["f"]["value"],
        true
    );
    feed(&mut eval(""), &document).assert_refused("no decryption key");
    feed(&mut eval("--decryption-key AAAAAAAAAAAAAAAAAAAAAA=="), &document)
        .assert_refused("key is wrong");
    assert!(!feed(eval("--help").env("FLAGCTL_DECRYPTION_KEY", KEY), "").out.contains(KEY));
}

#[test]
fn each_context_is_answered_before_the_next_arrives() {
    let mut child =
        flagctl("eval samples/sentry.json max-items --contexts - --json").spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for (plan, value) in [("pro", 100), ("free", 20)] {
        stdin.write_all(format!("{}\n\n", json!({"plan": plan})).as_bytes()).unwrap();
        let answer: Value = serde_json::from_str(&answers.next().unwrap().unwrap()).unwrap();
        assert_eq!(answer["max-items"]["value"], value);
    }
    drop(stdin);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let ran = feed(
        flagctl("eval samples/feat.json --contexts - --json").stdout(writer),
        "{}\n".repeat(5000),
    );
    assert_eq!((ran.status, &*ran.err), (0, ""));
}

#[test]
fn control_characters_do_not_reach_the_terminal() {
    let document = json!({"a\u{1b}[2J\nb": {"defaultValue": "\u{9b}\u{202e}"}, "c\u{7}": 5});
    let ran = feed(&mut flagctl("eval -"), document.to_string());
    assert!(ran.out.contains(r"a\u{1b}[2J\nb"), "{ran:?}");
    assert!(!(ran.out + &ran.err).contains(['\u{1b}', '\u{9b}', '\u{202e}', '\u{7}']));
}
