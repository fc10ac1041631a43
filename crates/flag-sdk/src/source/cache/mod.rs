//! Keeps a file in step with a repository, and fills the repository from it at the start.

mod format;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::{fs, ptr};

use flag_core::FlagSet;
use flag_repo::{Error, ErrorKind, Report, Repository, Subscription, Topic, Update};
use sha2::{Digest, Sha256};

use crate::task::unblock;
use crate::{lock, read_file};

/// The largest document that can be configured, and room for what is around it.
const SIZE_LIMIT: usize = (1 << 30) + 1024;

pub(super) struct Cache {
    file: Arc<File>,
    _writing: Subscription,
}

struct File {
    path: PathBuf,
    source: String,
    repository: Arc<dyn Repository>,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// The flags of the last attempt to write, and whether it failed.
    tried: Weak<FlagSet>,
    failed: bool,
    frozen: bool,
}

impl Cache {
    pub(super) fn open(path: PathBuf, source: &str, repository: &Arc<dyn Repository>) -> Self {
        let (source, repository) = (hex::encode(Sha256::digest(source)), Arc::clone(repository));
        let file = Arc::new(File { path, source, repository, progress: Mutex::default() });
        if let Err(error) = file.restore() {
            file.repository.report(Report::Degraded(error));
        }
        let writer = Arc::clone(&file);
        let _writing =
            file.repository.subscribe(Topic::All).listen(move |_| _ = writer.save(false));
        Self { file, _writing }
    }

    /// Stops writing, since the flags will be those of another context than the file's.
    pub(super) fn freeze(&self) {
        self.file.save(false).ok();
        lock(&self.file.progress).frozen = true;
    }

    pub(super) async fn flush(&self) -> Result<(), Error> {
        let file = Arc::clone(&self.file);
        unblock(move || file.save(true)).await
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        // A short program can end before the listener has had its turn.
        self.file.save(false).ok();
    }
}

impl File {
    fn restore(&self) -> Result<(), Error> {
        if !self.path.exists() {
            return Ok(());
        }
        let place = format!("ignoring the cache file {}", self.path.display());
        let bytes = read_file(&self.path, SIZE_LIMIT).map_err(|e| e.at("ignoring the cache"))?;
        let (document, saved) = format::decode(&bytes, &self.source)
            .map_err(|why| Error::new(ErrorKind::Storage, why).at(&place))?;
        self.repository.apply(Update::cached(document, saved).with_origin(&place))?;
        let flags = self.repository.snapshot();
        lock(&self.progress).tried = flags.loaded().map(Arc::downgrade).unwrap_or_default();
        Ok(())
    }

    fn save(&self, retry: bool) -> Result<(), Error> {
        let mut progress = lock(&self.progress);
        let (saved, snapshot) = (self.repository.status().last_update, self.repository.snapshot());
        let (Some(saved), Some(flags)) = (saved, snapshot.loaded()) else { return Ok(()) };
        let tried = ptr::eq(progress.tried.as_ptr(), Arc::as_ptr(flags));
        if progress.frozen || (tried && !(retry && progress.failed)) {
            return Ok(());
        }
        let written =
            replace(&self.path, &format::encode(&flags.to_document(), &self.source, saved));
        (progress.tried, progress.failed) = (Arc::downgrade(flags), written.is_err());
        written.map_err(|error| {
            let place = format!("cannot write the cache file {}", self.path.display());
            let error = Error::new(ErrorKind::Storage, error.kind()).at(place);
            self.repository.report(Report::Degraded(error.clone()));
            error
        })
    }
}

/// Writes a file that only its owner can read beside `path`, and renames it once it is on disk.
fn replace(path: &Path, content: &str) -> io::Result<()> {
    if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let mut file = tempfile::Builder::new().prefix(".flag-cache-").tempfile_in(folder)?;
    file.write_all(content.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
