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

/// How late a check may be before the flags count as stale.
const SLACK: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct WatchedFile {
    path: PathBuf,
    interval: Duration,
    size_limit: usize,
    repository: Arc<dyn Repository>,
    /// Of the content that was last read, if a change would be sure to show in it, and what came
    /// of that content. Checks take turns on it, so that an older read cannot land last.
    last: Arc<Mutex<Option<Reading>>>,
}

type Reading = (Stamp, Result<(), Error>);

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
    pub(super) fn new(
        path: &Path,
        interval: Option<Duration>,
        size_limit: usize,
        repository: Arc<dyn Repository>,
    ) -> Self {
        let interval = interval.unwrap_or(Duration::from_secs(1)).max(Duration::from_millis(10));
        Self { path: path.to_owned(), interval, size_limit, repository, last: Arc::default() }
    }

    pub(super) fn is_at(&self, other: &Path) -> bool {
        let ours = self.path.canonicalize().ok();
        self.path == other || (ours.is_some() && ours == other.canonicalize().ok())
    }

    /// Reads the file if it may have changed, or if `forced`.
    pub(super) fn load(&self, forced: bool) -> Result<(), Error> {
        let mut last = lock(&self.last);
        let stamp = fs::metadata(&self.path).ok().as_ref().and_then(Stamp::of);
        match last.as_ref().filter(|(old, _)| !forced && Some(old) == stamp.as_ref()) {
            Some((_, result)) => {
                result.clone()?;
                self.repository.report(Report::Confirmed);
            }
            None => {
                *last = None;
                let document = read_file(&self.path, self.size_limit).inspect_err(|error| {
                    self.repository.report(Report::Interrupted(error.clone()))
                })?;
                let origin = self.path.display().to_string();
                let update = Update::replacement(&document).with_origin(&origin);
                let result = self.repository.apply(update).map(drop);
                *last = stamp.map(|stamp| (stamp, result.clone()));
                result?;
            }
        }
        self.repository
            .report(Report::ValidFor(self.interval.saturating_mul(2).saturating_add(SLACK)));
        Ok(())
    }

    async fn check(&self, forced: bool) -> Result<(), Error> {
        let file = self.clone();
        unblock(move || file.load(forced)).await
    }
}

#[async_trait]
impl Transport for WatchedFile {
    async fn run(&self, _: Arc<dyn Repository>) -> Result<(), Error> {
        loop {
            tokio::time::sleep(self.interval).await;
            self.check(false).await.ok();
        }
    }

    async fn refresh(&self, _: &dyn Repository) -> Result<(), Error> {
        self.check(true).await
    }
}
