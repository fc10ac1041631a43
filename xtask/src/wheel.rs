//! Builds the Python package as one wheel for any Linux with glibc 2.17 or later.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::cargo::{metadata, root};
use crate::command;

/// Zig links against the old glibc, so no container is needed.
const TOOLS: [&str; 2] = ["maturin==1.17.3", "ziglang==0.17.1"];

pub(crate) fn run() -> Result<()> {
    let metadata = metadata()?;
    let target = Path::new(metadata["target_directory"].as_str().context("no target directory")?);
    let tools = target.join("wheel-tools");
    let python = tools.join("bin/python");
    command::run(Command::new("python3").args(["-m", "venv"]).arg(&tools))?;
    command::run(Command::new(&python).args(["-m", "pip", "install", "--quiet"]).args(TOOLS))?;

    let mut maturin = Command::new(tools.join("bin/maturin"));
    maturin.args(["build", "--release", "--zig", "--compatibility", "manylinux2014"]);
    maturin.arg("--target-dir").arg(target.join("wheel-build"));
    maturin.arg("--out").arg(target.join("wheels"));
    command::run(
        maturin.env("CARGO_ZIGBUILD_PYTHON_PATH", python).current_dir(root().join("python")),
    )
}
