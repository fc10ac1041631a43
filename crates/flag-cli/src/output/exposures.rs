//! Exposures as JSON lines in a file.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use flag_sdk::delivery::{Record, Sender};
use flag_sdk::{Error, ErrorKind, async_trait};

pub(crate) struct ExposureFile(PathBuf);

impl ExposureFile {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        append(path, &[]).with_context(|| path.display().to_string())?;
        Ok(Self(path.to_owned()))
    }
}

/// The file is opened for each batch, so it can be rotated by moving it.
fn append(path: &Path, batch: &[Record]) -> io::Result<()> {
    let mut lines = Vec::new();
    for record in batch {
        serde_json::to_writer(&mut lines, record)?;
        lines.push(b'\n');
    }
    let mut options = File::options();
    // It holds users' ids.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).append(true).open(path)?.write_all(&lines)
}

#[async_trait]
impl Sender for ExposureFile {
    async fn send(&self, batch: &[Record]) -> Result<(), Error> {
        let (path, batch) = (self.0.clone(), batch.to_vec());
        let written = tokio::task::spawn_blocking(move || append(&path, &batch)).await;
        let written = written.unwrap_or_else(|error| Err(error.into()));
        written.map_err(|error| Error::new(ErrorKind::Storage, error).at(self.0.display()))
    }
}
