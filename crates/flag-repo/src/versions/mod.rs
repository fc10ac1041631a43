//! Each vendor's rules for which of two versions stands.

mod feat;
mod featurehub;
mod findings;
mod rollback;

use std::collections::HashSet;
use std::sync::Arc;

use flag_core::{FlagSet, Format, ParseOptions};
use serde::Deserialize;

use self::featurehub::Deleted;
use self::findings::Findings;
pub use self::rollback::Rollback;
use crate::{Error, ErrorKind, Provenance, Standing, Update, UpdateKind};

/// The newest flags, and what must be remembered so that they never roll back.
#[derive(Default)]
pub(crate) struct History {
    options: ParseOptions,
    latest: Option<Arc<FlagSet>>,
    provenance: Provenance,
    deleted: Deleted,
    /// The FeatureHub features that were pushed onto a cache's or a fallback's.
    pushed: HashSet<String>,
    /// During a wait, the flags that have been older than ours in every answer. With `None`, the
    /// documents have been older as a whole.
    always_older: Option<HashSet<String>>,
    /// The highest version that a patch has skipped to, until the flags reach it.
    skipped_to: Option<u64>,
    findings: Findings,
}

/// What came of an update, with the flags that it led to.
pub(crate) enum Next {
    Accepted(Arc<FlagSet>),
    /// The update is older than what we have had. The flags are what of it could be applied.
    Older(Option<Arc<FlagSet>>, Error),
    Same,
    Outdated,
    /// A patch that leads to this version does not fit ours.
    Gap {
        to: u64,
    },
}

impl History {
    pub(crate) fn new(options: ParseOptions) -> Self {
        Self { options, ..Self::default() }
    }

    pub(crate) fn latest(&self) -> Option<&Arc<FlagSet>> {
        self.latest.as_ref()
    }

    pub(crate) fn provenance(&self) -> Provenance {
        self.provenance
    }

    /// Something as new as our flags has come, so earlier lists no longer count towards a wait.
    pub(crate) fn restart_wait(&mut self) {
        self.always_older = None;
    }

    pub(crate) fn advance(&mut self, update: Update<'_>) -> Result<Next, Error> {
        let Update { kind, bytes, standing, .. } = update;
        let next = match kind {
            UpdateKind::Cached(_) | UpdateKind::Fallback if self.latest.is_some() => Next::Outdated,
            UpdateKind::Cached(_) => self.replace(update, Provenance::Cache)?,
            UpdateKind::Fallback => self.replace(update, Provenance::Fallback)?,
            UpdateKind::Replacement if standing == Standing::Adopted => {
                let new = self.parse(update)?;
                self.adopt(new)
            }
            UpdateKind::Part if standing == Standing::Adopted => {
                let new = self.parse(update)?;
                self.adopt(self.with_flags_that_stay(new))
            }
            UpdateKind::Document if self.has_versions() => {
                let new = self.parse(update)?;
                self.document(new, standing)
            }
            UpdateKind::Document if standing == Standing::Overtaken => Next::Outdated,
            UpdateKind::Document if !self.pushed.is_empty() => {
                let new = self.parse(update)?;
                self.keep_only_pushed_features();
                self.document(new, standing)
            }
            UpdateKind::Document | UpdateKind::Replacement => {
                self.replace(update, Provenance::Live)?
            }
            UpdateKind::Part => {
                let new = self.parse(update)?;
                let new = self.with_flags_that_stay(new);
                if self.has_versions() {
                    self.document(new, standing)
                } else {
                    Next::Accepted(new.into())
                }
            }
            UpdateKind::Unconfirmed(_) => {
                let new = self.parse(update)?;
                self.unconfirmed(new, standing)
            }
            UpdateKind::Feature => self.deleted.set(&*self.base(Format::FeatureHub)?, bytes)?,
            UpdateKind::DeleteFeature => {
                self.deleted.delete(&*self.base(Format::FeatureHub)?, bytes)?
            }
            UpdateKind::Patch => feat::patch(&*self.base(Format::Feat)?, bytes)?,
        };
        // A transport that does not judge freshness has no wait, so it could never give a gap up.
        let next = if standing == Standing::Unjudged { next } else { self.check_against_gap(next) };
        if matches!(next, Next::Accepted(_)) {
            self.restart_wait();
        }
        if let Next::Accepted(flags) | Next::Older(Some(flags), _) = &next {
            if matches!(kind, UpdateKind::Feature | UpdateKind::Patch) {
                self.findings.announce(flags);
            }
            match kind {
                UpdateKind::Feature | UpdateKind::DeleteFeature => self.note_pushed_feature(flags),
                // A patch fits only the source's own flags of that version.
                UpdateKind::Document | UpdateKind::Part | UpdateKind::Patch => {
                    self.provenance = Provenance::Live;
                }
                UpdateKind::Unconfirmed(_) if matches!(next, Next::Accepted(_)) => {
                    self.provenance = Provenance::Live;
                }
                _ => {}
            }
            self.latest = Some(Arc::clone(flags));
        }
        Ok(next)
    }

    /// A patch that does not fit still shows that its version exists. Updates that fall short of it
    /// are applied, but count as older.
    fn check_against_gap(&mut self, next: Next) -> Next {
        let applied = match &next {
            Next::Accepted(flags) => Some(Arc::clone(flags)),
            Next::Same => None,
            Next::Gap { to } => {
                self.skipped_to = self.skipped_to.max(Some(*to));
                return next;
            }
            Next::Older(..) | Next::Outdated => return next,
        };
        let reached = applied.as_ref().or(self.latest.as_ref()).and_then(|flags| flags.revision());
        match self.skipped_to.zip(reached) {
            Some((skipped_to, reached)) if reached < skipped_to => {
                // This one is not older than our own flags, so the wait must take none of them back.
                self.always_older = Some(HashSet::new());
                let message = format!(
                    "the stream skipped to version {skipped_to}, and we have only version {reached}"
                );
                Next::Older(applied, Error::new(ErrorKind::Server, message))
            }
            _ => {
                self.skipped_to = None;
                next
            }
        }
    }

    /// The versions in a cache or a fallback do not count against the source's.
    fn has_versions(&self) -> bool {
        !matches!(self.provenance, Provenance::Cache | Provenance::Fallback)
    }

    fn note_pushed_feature(&mut self, flags: &FlagSet) {
        if let Some(old) = self.latest.as_ref().filter(|_| !self.has_versions()) {
            self.pushed.extend(flags.changes_since(old).into_iter().map(|change| change.key));
        }
    }

    /// A pushed feature is live, so its version counts against the first list.
    fn keep_only_pushed_features(&mut self) {
        let (Some(old), pushed) = (&self.latest, std::mem::take(&mut self.pushed)) else { return };
        let mut editor = old.edit();
        for flag in old.flags().filter(|flag| !pushed.contains(flag.key())) {
            editor.remove_flag(flag.key());
        }
        self.latest = Some(editor.finish().into());
    }

    fn replace(&mut self, update: Update<'_>, provenance: Provenance) -> Result<Next, Error> {
        let flags = self.parse(update)?;
        (self.deleted, self.provenance) = (Deleted::default(), provenance);
        Ok(Next::Accepted(flags.into()))
    }

    fn parse(&mut self, update: Update<'_>) -> Result<FlagSet, Error> {
        let mut options = self.options.clone();
        if let Some(format) = update.format {
            options = options.format(format);
        }
        let old = self.latest.as_deref().filter(|_| self.provenance != Provenance::Fallback);
        let new = match old {
            Some(old) => options.reparse(update.bytes, old)?,
            None => options.parse(update.bytes)?,
        };
        self.findings.announce(&new);
        Ok(keep_good_definitions(new, old))
    }

    fn document(&mut self, new: FlagSet, standing: Standing) -> Next {
        let Some(old) = self.latest.as_ref().filter(|old| old.format() == new.format()) else {
            return Next::Accepted(new.into());
        };
        if new.format() == Format::FeatureHub {
            let next = self.deleted.merge(old, &new, standing, self.always_older.as_ref());
            if let Next::Older(Some(merged), _) = &next
                && standing != Standing::Overtaken
            {
                self.note_older_features(merged, &new);
            }
            return next;
        }
        let versions = old.revision().zip(new.revision());
        // GrowthBook's date can stay while its payload changes; feat's version cannot.
        let counts = new.format() == Format::Feat;
        match versions {
            Some((ours, theirs)) if theirs > ours => Next::Accepted(new.into()),
            _ if standing == Standing::Overtaken && differs(old, &new) => Next::Outdated,
            Some((ours, theirs)) if theirs < ours || counts => match standing {
                Standing::Unjudged if theirs == ours => Next::Same,
                _ if differs(old, &new) => Next::Older(None, went_back(counts, ours, theirs)),
                Standing::Unjudged => Next::Outdated,
                _ => Next::Same,
            },
            _ => Next::Accepted(new.into()),
        }
    }

    /// The features that `merged` has not taken from `list` are those that are older there.
    fn note_older_features(&mut self, merged: &FlagSet, list: &FlagSet) {
        let was_refused = |key: &str| {
            merged.flag(key).map(|flag| flag.source()) != list.flag(key).map(|flag| flag.source())
        };
        let keys = merged.flags().chain(list.flags()).map(|flag| flag.key());
        let all_keys = || keys.map(str::to_owned).collect();
        self.always_older.get_or_insert_with(all_keys).retain(|key| was_refused(key));
    }

    /// Gives up any gap, and takes back the flags that have been older for the whole wait. Each
    /// FeatureHub feature has a version of its own, so the others are put in order as usual.
    fn adopt(&mut self, new: FlagSet) -> Next {
        self.skipped_to = None;
        let (Some(old), Some(always_older)) = (&self.latest, self.always_older.take()) else {
            self.deleted = Deleted::default();
            return Next::Accepted(new.into());
        };
        let mut editor = old.edit();
        for key in &always_older {
            editor.remove_flag(key);
            self.deleted.forget(key);
            if let Some(flag) = new.flag(key) {
                editor.copy_flag(flag);
            }
        }
        self.latest = Some(editor.finish().into());
        self.document(new, Standing::Unproven)
    }

    fn with_flags_that_stay(&self, new: FlagSet) -> FlagSet {
        let Some(old) = self.latest.as_ref().filter(|old| old.format() == new.format()) else {
            return new;
        };
        let mut editor = new.edit();
        // A fallback does not say which key a feature is from.
        let has_ranks = self.provenance != Provenance::Fallback;
        for ours in old.flags() {
            let stays = match new.flag(ours.key()) {
                Some(theirs) => has_ranks && featurehub::may_be_from_earlier_key(ours, theirs),
                None => true,
            };
            if stays {
                editor.copy_flag(ours);
            }
        }
        editor.finish()
    }

    fn unconfirmed(&mut self, new: FlagSet, standing: Standing) -> Next {
        if let Some(old) = &self.latest
            && matches!(standing, Standing::Earlier | Standing::Overtaken)
            && !has_higher_version(&new, old)
            && differs(old, &new)
        {
            let message = "its flags are not newer than ours, and nobody confirms them";
            return Next::Older(None, Error::new(ErrorKind::Server, message));
        }
        self.document(new, Standing::Unproven)
    }

    /// The flags that a partial update builds on.
    fn base(&self, format: Format) -> Result<Arc<FlagSet>, Error> {
        match &self.latest {
            Some(flags) if flags.format() == format => Ok(Arc::clone(flags)),
            Some(flags) => {
                let message = format!("a {format} update does not fit {} flags", flags.format());
                Err(Error::new(ErrorKind::Document, message))
            }
            None => Ok(Arc::new(FlagSet::empty(format))),
        }
    }
}

fn differs(a: &FlagSet, b: &FlagSet) -> bool {
    !a.changes_since(b).is_empty()
}

fn has_higher_version(new: &FlagSet, old: &FlagSet) -> bool {
    match new.format() {
        format if format != old.format() => false,
        Format::FeatureHub => featurehub::has_higher_version(new, old),
        _ => new.revision().zip(old.revision()).is_some_and(|(new, old)| new > old),
    }
}

fn went_back(counts: bool, ours: u64, theirs: u64) -> Error {
    let name = |revision: u64| match chrono::DateTime::from_timestamp_millis(revision as i64) {
        Some(date) if !counts => format!("{date:?}"),
        _ => revision.to_string(),
    };
    let (ours, theirs) = (name(ours), name(theirs));
    let message = format!("it serves other flags as version {theirs}, and we have version {ours}");
    Error::new(ErrorKind::Server, message)
}

/// A flag that arrives malformed keeps the definition that it had.
fn keep_good_definitions(new: FlagSet, old: Option<&FlagSet>) -> FlagSet {
    let old = old.filter(|old| old.format() == new.format());
    let mut editor = None;
    for flag in new.flags().filter(|flag| flag.is_malformed()) {
        let good = old.and_then(|old| old.flag(flag.key())).filter(|old| !old.is_malformed());

        if let Some(good) = good {
            editor.get_or_insert_with(|| new.edit()).copy_flag(good);
        }
    }
    editor.map_or(new, flag_core::Editor::finish)
}

fn read<'a, T: Deserialize<'a>>(what: &str, bytes: &'a [u8]) -> Result<T, Error> {
    let invalid = |error: Error| error.at(format_args!("invalid {what}"));
    // Serde would read an array as a struct, member by member.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(invalid(Error::new(ErrorKind::Document, "expected a JSON object")));
    }
    serde_json::from_slice(bytes).map_err(|error| invalid(error.into()))
}

/// A version, which some programs write as `7.0`.
fn whole_number(value: &serde_json::Value) -> Option<u64> {
    let with_point = || value.as_f64().filter(|it| it.fract() == 0.0 && *it >= 0.0);
    value.as_u64().or_else(|| Some(with_point()? as u64))
}
