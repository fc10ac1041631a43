//! A flag file, watched through its metadata. That works on any file system, and follows editors
//! and Kubernetes volumes that replace a file instead of writing to it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Error, Report, Repository, Update, async_trait};
use tokio::sync::Mutex;
use transport_core::{Backoff, Fetched, Profile, Upstream};

use crate::read_file;
use crate::task::unblock;

/// A file that was written this recently can be written again without a change in its time.
const SETTLING: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct FlagFile {
    path: PathBuf,
    interval: Duration,
    size_limit: usize,
    /// Reads take turns, so that a file system that hangs holds one thread and not one for each try.
    turn: Arc<Mutex<()>>,
}

impl FlagFile {
    pub(super) fn new(path: PathBuf, interval: Option<Duration>, size_limit: usize) -> Self {
        let interval = interval.unwrap_or(Duration::from_secs(1));
        Self { path, interval, size_limit, turn: Arc::default() }
    }

    pub(super) fn is_at(&self, other: &Path) -> bool {
        let ours = self.path.canonicalize().ok();
        self.path == other || (ours.is_some() && ours == other.canonicalize().ok())
    }

    /// The first read, which is made while the client is built.
    pub(super) fn load_into(&self, repository: &dyn Repository) -> Result<(), Error> {
        let document = read_file(&self.path, self.size_limit)
            .inspect_err(|error| repository.report(Report::Interrupted(error.clone())))?;
        let origin = self.path.display().to_string();
        repository.apply(Update::replacement(&document).with_origin(&origin)).map(drop)
    }

    /// A text that a change to the file is sure to change, if there is one.
    fn stamp(&self) -> Option<String> {
        let metadata = fs::metadata(&self.path).ok()?;
        #[cfg(unix)]
        let node = {
            use std::os::unix::fs::MetadataExt;
            (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
        };
        #[cfg(not(unix))]
        let node = ();
        let modified = metadata.modified().ok()?;
        let recent = modified.elapsed().is_ok_and(|age| age < SETTLING);
        (!recent).then(|| format!("{modified:?} {} {node:?}", metadata.len()))
    }

    fn read_if_changed(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        let stamp = self.stamp();
        if tag.is_some() && tag == stamp.as_deref() {
            return Ok(Fetched::unchanged());
        }
        // A person edits it, so its versions do not count.
        let fetched = Fetched::document(read_file(&self.path, self.size_limit)?).replacing();
        Ok(match stamp {
            Some(stamp) => fetched.with_tag(stamp),
            None => fetched,
        })
    }
}

#[async_trait]
impl Upstream for FlagFile {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        let turn = Arc::clone(&self.turn).lock_owned().await;
        let (file, tag) = (self.clone(), tag.map(str::to_owned));
        unblock(move || {
            let _turn = turn;
            file.read_if_changed(tag.as_deref())
        })
        .await
    }

    fn profile(&self) -> Profile {
        let mut profile = Profile::default();
        profile.origin = self.path.display().to_string();
        profile.description.name = Some("file".to_owned());
        profile.description.cache_id = Some(format!("file {}", profile.origin));
        profile.interval = self.interval;
        // A mistake that has been mended should apply as soon as any other edit.
        let retry = self.interval.max(Duration::from_millis(10));
        profile.backoff = Backoff::new(retry, retry);
        profile
    }
}
