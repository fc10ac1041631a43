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
    for vendor in ["growthbook", "featurehub", "sentry", "feat"] {
        let page = read_to_string(root.join(format!("docs/{vendor}.md"))).unwrap();
        let table = page.split_once("| Test |\n| --- | --- | --- |\n").unwrap().1;
        for row in table.lines().take_while(|line| line.starts_with('|')) {
            let test = row.trim_end_matches(['`', ' ', '|']).rsplit('`').next().unwrap();
            assert!(code.contains(&format!("fn {test}(")), "{vendor}: {row}");
        }
    }
}
