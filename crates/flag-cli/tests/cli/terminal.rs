//! What differs on a terminal, which util-linux's `script` provides.

use std::process::{Command, Stdio};

use crate::run::{feed, root, run};

fn on_terminal(words: &str, no_color: &str) -> String {
    let mut command = Command::new("script");
    let line = format!("stty cols 80; '{}' {words}", env!("CARGO_BIN_EXE_flagctl"));
    command.args(["--quiet", "--command", &line, "/dev/null"]).current_dir(root());
    command.envs([("TERM", "xterm"), ("NO_COLOR", no_color), ("SHELL", "/bin/sh")]);
    feed(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()), "").out
}

#[test]
#[ignore = "needs util-linux's script"]
fn colour_and_progress_show_only_on_a_terminal() {
    let explain = "explain samples/feat.json max-items";
    assert!(on_terminal(explain, "").contains("\u{1b}[31m✗"));
    assert!(on_terminal(explain, "1").contains(" ✗ ") && !run(explain).out.contains('\u{1b}'));

    let diff = "diff samples/feat.json samples/feat.json --contexts samples/users.jsonl";
    assert!(on_terminal(diff, "1").contains("% ") && run(diff).err.is_empty());
}
