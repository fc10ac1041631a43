//! One look at Redis, and what the judge's verdict then calls for.

use std::sync::Arc;
use std::time::Duration;

use flag_core::FlagSet;
use flag_repo::{Error, ErrorKind, Provenance, Report, Repository, State};
use sha2::{Digest, Sha256};

use super::Writer;
use crate::rules::contribution::Contribution;
use crate::rules::head::Head;
use crate::rules::judge::{Judge, Verdict, Writing};
use crate::rules::order::Edition;
use crate::storage_error;
use crate::store::{WRITERS_FIELDS, Written};

/// At the usual wait, these last ten of any vendor's intervals.
const CHECKS_AFTER_ADOPTION: u32 = 20;

/// What one round leaves for the next.
#[derive(Default)]
pub(super) struct Progress {
    ours: Option<(Arc<FlagSet>, Arc<Edition>)>,
    pub(super) judge: Judge,
    /// How often the source is to be asked, while the judge needs its answers.
    asking_interval: Option<Duration>,
    /// After an adoption the source is asked this many times more, in case it only lagged.
    checks_left: u32,
    comparison: Option<Comparison>,
    /// Our digest and theirs, when a contribution last turned out to change nothing.
    fruitless: Option<(String, String)>,
    warned_of_channel: bool,
}

/// Whether our flags, and newer ones in Redis, differ in more than their versions.
struct Comparison {
    our_digest: String,
    their_digest: String,
    is_same: bool,
}

#[derive(PartialEq)]
pub(super) enum Round {
    /// Redis has our flags or newer ones, or we have none.
    Settled,
    /// Redis has later flags than ours, which nobody confirms.
    Behind(Error),
    /// Whether another writer confirms the flags in Redis is yet to be seen.
    Undecided,
    /// The source is to be asked. This is why the last try brought no answer.
    NeedsAnswer(Option<Error>),
    /// Another writer came between.
    Lost,
}

impl Writer {
    pub(super) async fn round(
        &self,
        progress: &mut Progress,
        repository: &dyn Repository,
    ) -> Result<Round, Error> {
        progress.asking_interval = None;
        // The status comes first, so that it is never that of newer flags than these.
        let status = repository.status();
        let flags = repository.snapshot().loaded().cloned();
        let Some(flags) = flags.filter(|_| status.provenance != Provenance::Fallback) else {
            return Ok(Round::Settled);
        };
        let source = self.source_digest(&flags);
        let ours = progress.edition(flags).await?;
        let writing = Writing {
            writer: &self.id,
            source: &source,
            is_ready: status.state == State::Ready,
            provenance: status.provenance,
            age: status.age(),
            replacements: status.replacements,
        };
        progress.judge.note_ours(self.started.elapsed(), &ours, &writing);

        let head = self.store.head(&WRITERS_FIELDS).await?;
        if let Some(head) = head.as_ref().filter(|head| head.digest() == ours.digest) {
            progress.judge.is_ours(self.started.elapsed(), &ours, head, &writing);
            if !writing.is_ready {
                return Ok(Round::Settled);
            }
            let written = self.store.confirm(&ours.digest, &writing).await?;
            return Ok(self.conclude(progress, repository, written));
        }

        let head = head.as_ref();
        let verdict = progress.judge.verdict(self.started.elapsed(), &ours, head, &writing);
        progress.asking_interval = progress.judge.asking_interval(&verdict);
        let warning = match verdict {
            Verdict::Leave => return Ok(Round::Settled),
            Verdict::Watch => return Ok(Round::Undecided),
            Verdict::Ask(failure) => return Ok(Round::NeedsAnswer(failure)),
            Verdict::Clash => return Err(self.clash()),
            Verdict::Contribute(contribution, why_stuck) => {
                let theirs = head.map_or("", Head::digest);
                let written =
                    self.contribute(progress, contribution, &ours, theirs, &writing).await?;
                return Ok(match written {
                    Some(written) => self.conclude(progress, repository, written),
                    None => why_stuck.map_or(Round::Settled, Round::Behind),
                });
            }
            Verdict::Stuck(why) => return Ok(Round::Behind(why)),
            Verdict::Outlast(why) => {
                let theirs = head.map_or("", Head::digest);
                if !self.has_same_flags(progress, &ours, theirs).await? {
                    return Ok(Round::Behind(why));
                }
                let written = self.confirm_theirs(progress, theirs, &writing).await?;
                return Ok(self.conclude(progress, repository, written));
            }
            Verdict::Store => None,
            Verdict::Adopt(why) => {
                progress.checks_left = CHECKS_AFTER_ADOPTION;
                Some(why.at("adopted an older version"))
            }
            Verdict::TakeOver => Some(self.take_over()),
        };
        let written = self.write(progress, head, &ours, &writing).await?;
        if let Some(warning) = warning.filter(|_| written != Written::No) {
            repository.report(Report::Degraded(warning));
        }
        Ok(self.conclude(progress, repository, written))
    }

    fn conclude(
        &self,
        progress: &mut Progress,
        repository: &dyn Repository,
        written: Written,
    ) -> Round {
        if written == Written::Unannounced && !progress.warned_of_channel {
            progress.warned_of_channel = true;
            let key = &self.store.key;
            let why = format!(
                "the user may not publish to {key:?}, so readers find changes by looking every second"
            );
            repository.report(Report::Degraded(storage_error(why)));
        }
        if written == Written::No { Round::Lost } else { Round::Settled }
    }

    async fn write(
        &self,
        progress: &mut Progress,
        old: Option<&Head>,
        ours: &Edition,
        writing: &Writing<'_>,
    ) -> Result<Written, Error> {
        let written =
            self.store.write(old, ours, progress.judge.least_serial(ours, old), writing).await?;
        if let Some(head) =
            self.store.head(&["versions"]).await?.filter(|head| head.digest() == ours.digest)
        {
            progress.judge.is_ours(self.started.elapsed(), ours, &head, writing);
        }
        Ok(written)
    }

    /// Gives `None` if there is nothing to write.
    async fn contribute(
        &self,
        progress: &mut Progress,
        contribution: Contribution,
        ours: &Arc<Edition>,
        theirs: &str,
        writing: &Writing<'_>,
    ) -> Result<Option<Written>, Error> {
        let digests = (ours.digest.clone(), theirs.to_owned());
        if progress.fruitless.as_ref() == Some(&digests) {
            return Ok(None);
        }
        let head = self.store.head(&["document", "earlier"]).await?;
        let Some(mut head) = head.filter(|head| head.digest() == theirs) else {
            return Ok(Some(Written::No));
        };
        let (ours, document) =
            (Arc::clone(ours), head.fields.remove("document").unwrap_or_default());
        match off_the_runtime(move || contribution.apply(&ours, &document)).await? {
            Some(combined) => self.store.write(Some(&head), &combined, 0, writing).await.map(Some),
            None => {
                progress.fruitless = Some(digests);
                Ok(None)
            }
        }
    }

    /// Whether the document with the digest `theirs` has our flags in another version. Each pair
    /// costs one download.
    async fn has_same_flags(
        &self,
        progress: &mut Progress,
        ours: &Arc<Edition>,
        theirs: &str,
    ) -> Result<bool, Error> {
        if let Some(last) = &progress.comparison
            && last.our_digest == ours.digest
            && last.their_digest == theirs
        {
            return Ok(last.is_same);
        }
        let head = self.store.head(&["document"]).await?;
        let Some(head) = head.filter(|head| head.digest() == theirs) else { return Ok(false) };
        let edition = Arc::clone(ours);
        let is_same =
            off_the_runtime(move || edition.has_same_flags(head.text("document"))).await?;
        let (our_digest, their_digest) = (ours.digest.clone(), theirs.to_owned());
        progress.comparison = Some(Comparison { our_digest, their_digest, is_same });
        Ok(is_same)
    }

    /// Their version stays in Redis for the wait, so that one between the two is still older.
    async fn confirm_theirs(
        &self,
        progress: &mut Progress,
        theirs: &str,
        writing: &Writing<'_>,
    ) -> Result<Written, Error> {
        let written = self.store.confirm(theirs, writing).await?;
        if let Some(head) = self.store.head(&[]).await? {
            progress.judge.has_confirmed(&head);
        }
        Ok(written)
    }

    /// It leaves the host out, since writers of one source can use different proxies.
    fn source_digest(&self, flags: &FlagSet) -> String {
        hex::encode(Sha256::digest(format!("{} {}", flags.format(), self.key_digests.join(" "))))
    }

    fn clash(&self) -> Error {
        let name = &self.store.name;
        storage_error(format_args!(
            "the name {name:?} holds the flags of another source, with another vendor or key; to end this clash, give each source its own name"
        ))
    }

    fn take_over(&self) -> Error {
        let name = &self.store.name;
        storage_error(format_args!(
            "taking the name {name:?} over from another source, whose flags nobody confirms"
        ))
    }
}

impl Progress {
    pub(super) fn asking_interval(&self) -> Option<Duration> {
        let checks = (self.checks_left > 0).then(|| self.judge.rollback.fetch_interval());
        self.asking_interval.or(checks)
    }

    pub(super) fn count_check(&mut self) {
        self.checks_left = self.checks_left.saturating_sub(1);
    }

    async fn edition(&mut self, flags: Arc<FlagSet>) -> Result<Arc<Edition>, Error> {
        if let Some((held, edition)) = &self.ours
            && Arc::ptr_eq(held, &flags)
        {
            return Ok(Arc::clone(edition));
        }
        let shared = Arc::clone(&flags);
        let edition = Arc::new(off_the_runtime(move || Edition::of(&shared)).await?);
        self.ours = Some((flags, Arc::clone(&edition)));
        Ok(edition)
    }
}

/// For work on a whole document, which can be large.
async fn off_the_runtime<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::new(ErrorKind::Other, error))
}
