//! What the commands read: flags, contexts and signals.

pub(crate) mod context;
pub(crate) mod flags;
pub(crate) mod live;
pub(crate) mod signal;
pub(crate) mod users;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};

fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// How messages refer to a file.
fn name(path: &Path) -> String {
    if is_standard_input(path) { "standard input".to_owned() } else { path.display().to_string() }
}

fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard_input(path) {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| name(path))?))
}

pub(crate) fn one_standard_input<const N: usize>(paths: [Option<&PathBuf>; N]) -> Result<()> {
    let readers = paths.into_iter().flatten().filter(|path| is_standard_input(path)).count();
    ensure!(readers < 2, "only one input can be - (standard input)");
    Ok(())
}
