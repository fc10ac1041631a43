//! The manual's references.

#![cfg(test)]

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn each_requirement_names_a_test_that_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let sources =
        ["crates", "conformance/src", "conformance/tests"].map(|it| files(&root.join(it))).concat();
    let rust = sources.iter().filter(|path| path.extension().is_some_and(|it| it == "rs"));
    let code: String = rust.map(|path| read_to_string(path).unwrap()).collect();
    let page = read_to_string(root.join("conformance/cases/requirements.md")).unwrap();
    let tables: Vec<_> = page.split("| Test |\n| --- | --- | --- |\n").skip(1).collect();
    assert_eq!(tables.len(), 4);
    for row in tables.iter().flat_map(|table| table.lines().take_while(|it| it.starts_with('|'))) {
        let test = row.trim_end_matches(['`', ' ', '|']).rsplit('`').next().unwrap();
        assert!(code.contains(&format!("fn {test}(")), "{row}");
    }
}

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut paths = files(&root.join("docs"));
    paths.retain(|path| path.extension().is_some_and(|it| it == "md"));
    paths.extend(["README.md", "CONTRIBUTING.md"].map(|name| root.join(name)));
    paths.into_iter().map(|path| (path.clone(), read_to_string(path).unwrap())).collect()
}

#[test]
fn each_page_with_rust_in_it_is_compiled() {
    for (path, text) in pages().iter().filter(|(_, text)| text.contains("```rust")) {
        let name = path.file_name().unwrap().to_str().unwrap();
        assert!(include_str!("../src/manual.rs").contains(&format!("{name}\"")), "{name}");
        assert!(!text.contains("```rust,ignore"), "{name}");
    }
}

#[test]
fn each_link_leads_to_a_file_and_a_heading() {
    let anchor = |line: &str| {
        let heading = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        heading.replace(|it: char| !it.is_alphanumeric() && it != '-', "")
    };
    for (path, text) in pages() {
        for (link, _) in text.split("](").skip(1).filter_map(|rest| rest.split_once(')')) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            assert!(target.exists(), "{path:?}: {link}");
            if !wanted.is_empty() {
                let text = read_to_string(target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                assert!(headings.any(|line| anchor(line) == wanted), "{path:?}: {link}");
            }
        }
    }
}
