//! Keeps a file in step with a repository, and fills the repository from it at the start.

mod format;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};
use std::{fs, ptr};

use flag_core::FlagSet;
use flag_repo::{Applied, Error, ErrorKind, Report, Repository, Subscription, Topic, Update};
use sha2::{Digest, Sha256};

use tokio::sync::Notify;
use transport_core::Backoff;

use crate::task::{Task, unblock};
use crate::{lock, read_file};

/// The largest document that can be configured, and room for what is around it.
const SIZE_LIMIT: usize = (1 << 30) + 1024;

pub(super) struct Cache {
    file: Arc<File>,
    _writing: Subscription,
    /// Absent if there is no runtime, in which case the source does not start either.
    _retrying: Option<Task>,
}

/// How a source knows its cache file.
pub(super) struct CacheIds {
    pub(super) own: String,
    /// Ids that other sources can have too. A file with one of them loads with a warning.
    pub(super) ambiguous: Vec<String>,
}

struct File {
    path: PathBuf,
    source: String,
    repository: Arc<dyn Repository>,
    progress: Mutex<Progress>,
    write_failed: Notify,
}

#[derive(Default)]
struct Progress {
    /// The flags that were last written or read.
    stored: Weak<FlagSet>,
    /// The flags that a write has failed for, and when they were current.
    unwritten: Option<(Arc<FlagSet>, SystemTime)>,
    frozen: bool,
}

impl Cache {
    pub(super) fn open(path: PathBuf, ids: CacheIds, repository: &Arc<dyn Repository>) -> Self {
        let file = Arc::new(File {
            path,
            source: digest(&ids.own),
            repository: Arc::clone(repository),
            progress: Mutex::default(),
            write_failed: Notify::new(),
        });
        if let Err(error) = file.restore(&ids.ambiguous) {
            file.repository.report(Report::Degraded(error));
        }
        let writer = Arc::clone(&file);
        let _writing =
            file.repository.subscribe(Topic::All).listen(move |_| _ = writer.save(Retry::No));
        let _retrying = Task::spawn(retry_writes(Arc::clone(&file))).ok();
        Self { file, _writing, _retrying }
    }

    /// Takes no newer flags, since they will be those of another context than the file's.
    pub(super) fn freeze(&self) {
        self.file.save(Retry::No).ok();
        lock(&self.file.progress).frozen = true;
    }

    pub(super) async fn flush(&self) -> Result<(), Error> {
        let file = Arc::clone(&self.file);
        unblock(move || file.save(Retry::Yes)).await
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        // A short program can end before the listener has had its turn.
        self.file.save(Retry::Yes).ok();
    }
}

/// Whether to write flags that a write has already failed for.
#[derive(PartialEq)]
enum Retry {
    Yes,
    No,
}

async fn retry_writes(file: Arc<File>) {
    let mut backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(5));
    loop {
        file.write_failed.notified().await;
        tokio::time::sleep(backoff.next_delay()).await;
        let file = Arc::clone(&file);
        if unblock(move || file.save(Retry::Yes)).await.is_ok() {
            backoff.reset();
        }
    }
}

fn digest(id: &str) -> String {
    hex::encode(Sha256::digest(id))
}

impl File {
    fn restore(&self, ambiguous: &[String]) -> Result<(), Error> {
        if !self.path.exists() {
            return Ok(());
        }
        let place = format!("ignoring the cache file {}", self.path.display());
        let bytes = read_file(&self.path, SIZE_LIMIT).map_err(|e| e.at("ignoring the cache"))?;
        let unusable = |why: &str| Error::new(ErrorKind::Storage, why).at(&place);
        let content = format::decode(&bytes).map_err(|why| unusable(&why))?;
        let is_ambiguous = ambiguous.iter().any(|id| digest(id) == content.source);
        if content.source != self.source && !is_ambiguous {
            return Err(unusable("it belongs to another source"));
        }
        let update = Update::cached(content.document, content.saved).with_origin(&place);
        // A repository that has flags keeps them, and the file has yet to get those.
        if self.repository.apply(update)? == Applied::Outdated {
            return Ok(());
        }
        let flags = self.repository.snapshot();
        lock(&self.progress).stored = flags.loaded().map(Arc::downgrade).unwrap_or_default();
        if is_ambiguous {
            let advice =
                if content.source == self.source { "; give each source a `cache_id`" } else { "" };
            let path = self.path.display();
            let message =
                format!("loaded the cache file {path}, which can be another source's{advice}");
            return Err(Error::new(ErrorKind::Config, message));
        }
        Ok(())
    }

    fn save(&self, retry: Retry) -> Result<(), Error> {
        let mut progress = lock(&self.progress);
        let wanted =
            if progress.frozen { progress.unwritten.clone() } else { self.current_flags() };
        let Some((flags, saved)) = wanted else { return Ok(()) };
        let has_failed = progress.unwritten.as_ref().is_some_and(|it| Arc::ptr_eq(&it.0, &flags));
        if ptr::eq(progress.stored.as_ptr(), Arc::as_ptr(&flags))
            || has_failed && retry == Retry::No
        {
            return Ok(());
        }
        let content = format::encode(&flags.to_document(), &self.source, saved);
        let Err(error) = replace(&self.path, &content) else {
            progress.stored = Arc::downgrade(&flags);
            if progress.unwritten.take().is_some() {
                tracing::info!("the cache file {} can be written again", self.path.display());
                self.repository.report(Report::Recovered);
            }
            return Ok(());
        };
        let place = format!("cannot write the cache file {}", self.path.display());
        let error = Error::new(ErrorKind::Storage, error.kind()).at(place);
        progress.unwritten = Some((flags, saved));
        if !has_failed {
            self.repository.report(Report::Degraded(error.clone()));
        }
        self.write_failed.notify_one();
        Err(error)
    }

    /// The flags, and when they were current, if they ever were.
    fn current_flags(&self) -> Option<(Arc<FlagSet>, SystemTime)> {
        let saved = self.repository.status().last_update?;
        Some((self.repository.snapshot().loaded().cloned()?, saved))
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
