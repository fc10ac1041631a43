//! A flag file, watched through its metadata. That works on any file system, and follows editors
//! and Kubernetes volumes that replace a file instead of writing to it.

use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use flag_repo::{Error, Report, Repository, Transport, Update, async_trait};

use crate::task::unblock;
use crate::{lock, read_file};

/// A file that was written this recently can be written again without a change in its time.
const SETTLING: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct WatchedFile {
    path: PathBuf,
    interval: Duration,
    size_limit: usize,
    /// Of the content that was last read, if a change would be sure to show in it.
    stamp: Arc<Mutex<Option<Stamp>>>,
}

#[derive(Clone, PartialEq)]
struct Stamp(SystemTime, u64, [i64; 3]);

impl Stamp {
    fn of(metadata: &Metadata) -> Option<Self> {
        #[cfg(unix)]
        let node = {
            use std::os::unix::fs::MetadataExt;
            [metadata.ino() as i64, metadata.ctime(), metadata.ctime_nsec()]
        };
        #[cfg(not(unix))]
        let node = [0; 3];
        let modified = metadata.modified().ok()?;
        let recent = modified.elapsed().is_ok_and(|age| age < SETTLING);
        (!recent).then_some(Self(modified, metadata.len(), node))
    }
}

impl WatchedFile {
    pub(super) fn new(path: &Path, interval: Option<Duration>, size_limit: usize) -> Self {
        let interval = interval.unwrap_or(Duration::from_secs(1)).max(Duration::from_millis(10));
        Self { path: path.to_owned(), interval, size_limit, stamp: Arc::default() }
    }

    pub(super) fn is_at(&self, other: &Path) -> bool {
        let ours = self.path.canonicalize().ok();
        self.path == other || (ours.is_some() && ours == other.canonicalize().ok())
    }

    pub(super) fn load(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.deliver(self.read_if_changed(), repository)
    }

    fn read_if_changed(&self) -> Result<Option<Vec<u8>>, Error> {
        let stamp = fs::metadata(&self.path).ok().as_ref().and_then(Stamp::of);
        let mut last = lock(&self.stamp);
        if stamp.is_some() && stamp == *last {
            return Ok(None);
        }
        *last = None;
        let document = read_file(&self.path, self.size_limit)?;
        *last = stamp;
        Ok(Some(document))
    }

    fn deliver(
        &self,
        read: Result<Option<Vec<u8>>, Error>,
        repository: &dyn Repository,
    ) -> Result<(), Error> {
        let read = read.inspect_err(|error| repository.report(Report::Interrupted(error.clone())));
        if let Some(document) = read? {
            let origin = self.path.display().to_string();
            repository.apply(Update::replacement(&document).with_origin(&origin))?;
        }
        Ok(())
    }

    async fn check(&self, repository: &dyn Repository) -> Result<(), Error> {
        let file = self.clone();
        self.deliver(unblock(move || file.read_if_changed()).await, repository)
    }
}

#[async_trait]
impl Transport for WatchedFile {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        loop {
            tokio::time::sleep(self.interval).await;
            self.check(&*repository).await.ok();
        }
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        *lock(&self.stamp) = None;
        self.check(repository).await
    }
}
