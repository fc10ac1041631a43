//! The help, and the commands that the manual shows.

use crate::run::{root, run};

#[test]
fn every_command_has_examples_and_completions() {
    let script = run("completions bash").out;
    for command in
        ["eval", "explain", "list", "check", "diff", "generate", "watch", "serve", "completions"]
    {
        assert!(run(&format!("{command} --help")).out.contains("Examples:"), "{command}");
        assert!(script.contains(command));
    }
}

#[test]
fn the_manual_shows_real_output() {
    for page in ["README.md", "docs/flagctl.md"] {
        let text = std::fs::read_to_string(root().join(page)).unwrap();
        let blocks: Vec<_> = text.split("```console\n$ flagctl ").skip(1).collect();
        assert!(!blocks.is_empty(), "{page}");
        for block in blocks {
            let (words, output) = block.split_once("```").unwrap().0.split_once('\n').unwrap();
            assert_eq!(run(words).out, output, "{page}: {words}");
        }
    }
}

#[test]
fn the_module_that_the_manuals_examples_use_is_current() {
    let module = std::fs::read_to_string(root().join("samples/flags.rs")).unwrap();
    assert_eq!(run("generate samples/growthbook.json").out, module);
}
