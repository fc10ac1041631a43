//! Builds the Python package as one wheel for any Linux with glibc 2.17 or later.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::cargo::{metadata, root};

/// Zig links against the old glibc, so no container is needed.
const TOOLS: [&str; 2] = ["maturin==1.17.3", "ziglang==0.17.1"];

pub(crate) fn run() -> Result<()> {
    let metadata = metadata()?;
    let target = Path::new(metadata["target_directory"].as_str().context("no target directory")?);
    let tools = target.join("wheel-tools");
    let python = tools.join("bin/python");
    succeed(Command::new("python3").args(["-m", "venv"]).arg(&tools))?;
    succeed(Command::new(&python).args(["-m", "pip", "install", "--quiet"]).args(TOOLS))?;

    let mut maturin = Command::new(tools.join("bin/maturin"));
    maturin.args(["build", "--release", "--zig", "--compatibility", "manylinux2014"]);
    maturin.arg("--target-dir").arg(target.join("wheel-build"));
    maturin.arg("--out").arg(target.join("wheels"));
    succeed(maturin.env("CARGO_ZIGBUILD_PYTHON_PATH", python).current_dir(root().join("python")))
}

fn succeed(command: &mut Command) -> Result<()> {
    let program = command.get_program().to_owned();
    let status = command.status().with_context(|| format!("cannot start {}", program.display()))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}
