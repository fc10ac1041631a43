//! `generate`, and what the compiler makes of its modules.

use std::path::Path;
use std::process::Command;

use serde_json::{Map, Value, json};

use crate::run::{FORMATS, Files, root, run};

/// It prints each method's answer, with the flags of its argument and then with none.
const PROGRAM: &str = r#"//! A program.
mod flags;
pub mod included { //! The same.
    include!("flags.rs"); }
fn main() {
    let source = flag_sdk::Source::bytes(std::fs::read(std::env::args().nth(1).unwrap()).unwrap());
    let loaded = flag_sdk::Client::builder().source(source).build().unwrap();
    for client in [loaded, flag_sdk::TestFlags::not_ready().client()] {
        let flags = flags::Flags::new(client.pin(flag_sdk::Context::new("user-123").with("plan", "pro")));
        println!("{}", flag_sdk::Value::Array(vec![CALLS]));
    }
}"#;

fn sdk_library() -> String {
    let arguments = "build --workspace --all-features --examples --message-format json";
    let built = Command::new(env!("CARGO"))
        .args(arguments.split(' '))
        .current_dir(root())
        .output()
        .unwrap();
    let messages = serde_json::Deserializer::from_slice(&built.stdout).into_iter::<Value>();
    let sdk = messages.map(Result::unwrap).find(|it| it["target"]["name"] == "flag_sdk").unwrap();
    sdk["filenames"][0].as_str().unwrap().to_owned()
}

/// Builds the module of `flags`, and gives its answers with the flags of `served` and with none.
fn answers(library: &str, flags: &str, served: &str) -> Vec<Value> {
    let files = Files::new();
    assert_eq!(run(&format!("generate {flags} --out {}", files.path("flags.rs"))).status, 0);
    let module = std::fs::read_to_string(files.path("flags.rs")).unwrap();
    assert_eq!(run(&format!("generate {flags}")).out, module);
    let methods =
        module.lines().filter_map(|line| line.strip_prefix("    pub fn ")?.split_once('('));
    let calls: String =
        methods.skip(2).map(|(name, _)| format!("flags.{name}().into(), ")).collect();
    let program = build(library, &files, &PROGRAM.replace("CALLS", &calls));
    let printed = Command::new(program).arg(root().join(served)).output().unwrap().stdout;
    serde_json::Deserializer::from_slice(&printed).into_iter().map(Result::unwrap).collect()
}

/// Builds a program among `files`, and gives its path.
fn build(library: &str, files: &Files, source: &str) -> String {
    let folder = Path::new(library).parent().unwrap();
    let built = Command::new("rustc")
        .args(["--edition=2024", "-Dwarnings", "-Dmissing-docs", "-Cstrip=debuginfo"])
        .args(["-o", &files.path("program"), &files.write("main.rs", source)])
        .arg(format!("--extern=flag_sdk={library}"))
        .args([folder, &folder.join("deps")].map(|it| format!("-Ldependency={}", it.display())))
        .current_dir(root())
        .output()
        .unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    files.path("program")
}

#[test]
fn a_flag_named_into_has_a_method_that_can_be_called_and_keeps_its_released_names() {
    let files = Files::new();
    let flags = files.write("flags.json", r#"{"into": {"defaultValue": true}}"#);
    assert_eq!(run(&format!("generate {flags} --out {}", files.path("flags.rs"))).status, 0);
    let source = r#"//! A program.
mod flags;
#[allow(deprecated)]
fn main() {
    let test = flag_sdk::TestFlags::new().with(flags::INTO, false);
    let read = |user| flags::Flags::new(test.client().pin(flag_sdk::Context::new(user)));
    test.set_for(flags::INTO_, "ann", true);
    assert!(read("ann").into_() && !flags::Flags::into(&read("bob")));
}"#;
    assert!(Command::new(build(&sdk_library(), &files, source)).status().unwrap().success());
}

#[test]
fn modules_build_without_warnings_and_run_with_and_without_flags() {
    let (library, files) = (sdk_library(), Files::new());
    for format in FORMATS {
        let sample = format!("samples/{format}.json");
        let found = answers(&library, &sample, &sample);
        let has = |line: usize, value: f64| found[line].as_array().unwrap().contains(&json!(value));
        assert!(has(0, 100.0) && has(1, 20.0), "{format}: {found:?}");
        if format == "growthbook" {
            // The third flag is on by default, and this user fails its prerequisite.
            assert_eq!([&found[0][2], &found[1][2]], [false, true]);
        }
    }

    let text = "\"); } fn x() {\r\n*/ ``` \\ {0} \u{202e}\0 [a](b)";
    let odd = [
        "type",
        "self",
        "Self",
        "new",
        "clone",
        "into",
        "try-into",
        "user-flags",
        "2fa",
        "a-b",
        "a_b",
        "a.b",
        "A B",
        "aB",
    ];
    let odder = [
        "",
        "_",
        "-",
        "флаг",
        "флаг2",
        "旗",
        "é",
        "e\u{301}",
        "flags",
        "some",
        "gen",
        "type_",
        text,
    ];
    let mut features: Map<_, _> = odd
        .iter()
        .chain(&odder)
        .map(|key| (key.to_string(), json!({"defaultValue": format!("{key}{text}")})))
        .collect();
    for (key, value) in [
        ("on", json!(true)),
        ("big", json!(u64::MAX)),
        ("tiny", json!(-1e-300)),
        ("list", json!([text])),
        ("none", json!(null)),
    ] {
        features.insert(key.to_owned(), json!({"defaultValue": value}));
    }
    let defaults = Value::from_iter(features.values().map(|it| it["defaultValue"].clone()));
    let original = files.write("odd.json", json!({"features": features}).to_string());
    for (key, feature) in features.iter_mut().filter(|(key, _)| *key != "none") {
        feature["defaultValue"] = if key == "list" { json!("text") } else { json!([]) };
    }
    let retyped = files.write("retyped.json", json!({"features": features}).to_string());
    assert_eq!(answers(&library, &original, &retyped), [defaults.clone(), defaults]);
}

#[test]
fn check_fails_only_for_a_flag_that_is_gone_or_retyped() {
    let files = Files::new();
    let generate = |flags: Value, more| {
        let flags = files.write("flags.json", json!({"features": flags}).to_string());
        run(&format!("generate {flags} --out {} {more}", files.path("flags.rs")))
    };
    generate(json!({"a": {}}), "--check").assert_refused("flags.rs");
    generate(json!({"a\n\"é": {"defaultValue": 1}, "b": {"rules": [{"force": true}]}}), "");
    let written = std::fs::read_to_string(files.path("flags.rs")).unwrap().replace('\n', "\r\n");
    files.write("flags.rs", &written);
    for (flags, status) in [
        (json!({"a\n\"é": {"defaultValue": 2.5}, "b": {"defaultValue": false}, "new": {}}), 0),
        (json!({"a\n\"é": {"defaultValue": "1"}, "b": {}}), 1),
        (json!({"a\n\"é": {"defaultValue": 1}}), 1),
    ] {
        let ran = generate(flags, "--check");
        assert_eq!((ran.status, ran.out.lines().count() as i32), (status, status), "{ran:?}");
    }
    assert_eq!(std::fs::read_to_string(files.path("flags.rs")).unwrap(), written);
    files.write("flags.rs", "fn main() {}");
    generate(json!({"a": {}}), "--check").assert_refused("did not write");
}
