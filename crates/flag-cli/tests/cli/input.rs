//! Files as people bring them.

use crate::run::{FORMATS, Files, feed, flagctl, root, run};

/// The text with a mark, with CRLF and blank lines, and in UTF-16.
fn variants(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\r\n{}", text.replace('\n', "\r\n\r\n"));
    let marked = format!("\u{feff}{windows}");
    vec![
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.trim_end().into(),
        windows.into(),
        marked.into(),
    ]
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    let files = Files::new();
    let read = |name: &str| std::fs::read_to_string(root().join("samples").join(name)).unwrap();
    // In UTF-16 these two letters hold the byte of a line feed.
    let users = read("users.jsonl") + "{\"targetingKey\": \"\u{10a}\u{a05}\u{100}\"}\n";
    for format in FORMATS {
        let clean =
            feed(&mut flagctl(&format!("eval samples/{format}.json --contexts - --json")), &users);
        assert_eq!(clean.lines().len(), 6);
        for (flags, users) in
            variants(&read(&format!("{format}.json"))).iter().zip(variants(&users))
        {
            let flags = files.write("flags.json", flags);
            assert_eq!(
                feed(&mut flagctl(&format!("eval {flags} --contexts - --json")), users),
                clean
            );
        }
    }
}

#[test]
fn a_refusal_names_the_file_the_line_and_the_cause() {
    let files = Files::new();
    let flags = files.write("flags.json", "{\n  \"a\": {,\n}");
    run(&format!("eval {flags}")).assert_refused("flags.json: line 2, column 9: invalid JSON");
    run("eval nowhere.json").assert_refused("nowhere.json: ");
    run("eval - --contexts -").assert_refused("only one input");
    run("eval samples/feat.json --format sentry").assert_refused("looks like a feat one");

    let cases: [(&[u8], _); 3] = [
        (b"{}\n\n[1]\n", "line 3: expected one JSON object on each line: invalid context"),
        (
            b"{}\n{\"a\": }\n",
            "line 2: expected one JSON object on each line: invalid JSON at column 7",
        ),
        (
            b"{\"name\": \"Zo\xc3\xab\"}\n{\"name\": \"Zo\xeb\"}\n",
            "line 2: the text starts as UTF-8",
        ),
    ];
    for (users, message) in cases {
        let users = files.write("users.jsonl", users);
        run(&format!("eval samples/feat.json --contexts {users}"))
            .assert_refused(&format!("users.jsonl: {message}"));
    }
}

#[test]
#[ignore = "needs other projects' flag files: set REAL_FLAG_FILES to a folder that holds some"]
fn other_projects_files_are_read_without_complaint() {
    let folder = std::fs::read_dir(std::env::var("REAL_FLAG_FILES").unwrap()).unwrap();
    let ran: Vec<_> =
        folder.map(|file| feed(flagctl("eval --json").arg(file.unwrap().path()), "")).collect();
    assert!(!ran.is_empty());
    for ran in ran {
        assert!(ran.err.is_empty() && !ran.json().as_object().unwrap().is_empty(), "{ran:?}");
    }
}
