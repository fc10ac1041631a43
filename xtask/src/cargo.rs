//! Running Cargo.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::command;

/// The top of the workspace.
pub(crate) fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// What Cargo knows of the workspace's own packages.
pub(crate) fn metadata() -> Result<serde_json::Value> {
    Ok(serde_json::from_str(&Cargo::new("metadata --no-deps --format-version 1").output()?)?)
}

pub(crate) struct Cargo(Command);

impl Cargo {
    /// A command to run at the top of the workspace. `words` is split at its spaces.
    pub(crate) fn new(words: &str) -> Self {
        let mut command = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
        command.args(words.split_whitespace()).current_dir(root());
        // These describe xtask itself, and a build script that watches them would run again.
        let is_ours =
            |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_ours))
        {
            command.env_remove(name);
        }
        Self(command)
    }

    pub(crate) fn args(mut self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        self.0.args(arguments);
        self
    }

    pub(crate) fn env(mut self, name: &str, value: &str) -> Self {
        self.0.env(name, value);
        self
    }

    pub(crate) fn in_folder(mut self, folder: impl AsRef<Path>) -> Self {
        self.0.current_dir(folder);
        self
    }

    /// For commands whose arguments are paths that the user typed.
    pub(crate) fn in_callers_folder(self) -> Self {
        self.in_folder(".")
    }

    pub(crate) fn run(mut self) -> Result<()> {
        command::run(&mut self.0)
    }

    pub(crate) fn output(mut self) -> Result<String> {
        command::output(&mut self.0)
    }
}
