//! Each vendor's rules for which of two versions stands.

mod feat;
mod featurehub;
mod findings;
mod rollback;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::SystemTime;

use flag_core::{FlagSet, Format, ParseOptions};
use serde::Deserialize;

use self::feat::Gap;
use self::featurehub::Deleted;
use self::findings::Findings;
pub use self::rollback::Rollback;
use crate::{Error, ErrorKind, OlderPart, Provenance, Standing, Update, UpdateKind};

/// The newest flags, and what must be remembered so that they never roll back.
#[derive(Default)]
pub(crate) struct History {
    options: ParseOptions,
    latest: Option<Arc<FlagSet>>,
    provenance: Provenance,
    /// When a relay got the last whole document, if one brought it.
    changed_at: Option<SystemTime>,
    deleted: Deleted,
    /// The FeatureHub features that are still a cache's or a fallback's. Some can be replaced before
    /// others, by a push or by the list of one of several keys.
    cached_features: HashSet<String>,
    gap: Gap,
    findings: Findings,
}

/// What came of an update, with the flags that it led to.
pub(crate) enum Next {
    Accepted(Arc<FlagSet>),
    /// These parts of the update are older than what we have had. The flags are what of it could
    /// be applied.
    Older(Option<Arc<FlagSet>>, Vec<(OlderPart, Error)>),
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

    pub(crate) fn changed_at(&self) -> Option<SystemTime> {
        self.changed_at
    }

    pub(crate) fn advance(&mut self, update: Update<'_>) -> Result<Next, Error> {
        let Update { kind, bytes, standing, .. } = update;
        let next = match kind {
            UpdateKind::Cached(_) | UpdateKind::Fallback if self.latest.is_some() => Next::Outdated,
            UpdateKind::Cached(_) => self.replace(update, Provenance::Cache)?,
            UpdateKind::Fallback => self.replace(update, Provenance::Fallback)?,
            UpdateKind::Document if standing == Standing::Overtaken && !self.has_versions() => {
                Next::Outdated
            }
            UpdateKind::Document | UpdateKind::Part => self.live_document(update)?,
            UpdateKind::Replacement => self.replace(update, Provenance::Live)?,
            UpdateKind::Unconfirmed(_) => {
                let new = self.parse(update)?;
                self.unconfirmed(new, standing, update.changed_at)
            }
            UpdateKind::Feature => self.deleted.set(&*self.base(Format::FeatureHub)?, bytes)?,
            UpdateKind::DeleteFeature => {
                self.deleted.delete(&*self.base(Format::FeatureHub)?, bytes)?
            }
            UpdateKind::Patch => feat::patch(&*self.base(Format::Feat)?, bytes)?,
        };
        // A transport that does not judge freshness has no wait, so it could never give a gap up.
        let next = match standing {
            Standing::Unjudged => next,
            _ => self.gap.check(next, self.latest.as_deref(), update.adopts),
        };
        let is_event = matches!(kind, UpdateKind::Feature | UpdateKind::DeleteFeature);
        if is_event && !self.cached_features.is_empty() && !matches!(next, Next::Outdated) {
            self.cached_features.remove(&featurehub::key_of(bytes)?);
        }
        if !is_event && matches!(next, Next::Accepted(_) | Next::Same) {
            self.changed_at = update.changed_at;
        }
        if let Next::Accepted(flags) | Next::Older(Some(flags), _) = &next {
            if matches!(kind, UpdateKind::Feature | UpdateKind::Patch) {
                self.findings.announce(flags);
            }
            match kind {
                // A patch fits only the source's own flags of that version.
                UpdateKind::Document | UpdateKind::Part | UpdateKind::Patch => {
                    self.provenance = Provenance::Live;
                }
                UpdateKind::Unconfirmed(_) if matches!(next, Next::Accepted(_)) => {
                    self.provenance = Provenance::Live;
                    self.cached_features.clear();
                }
                _ => {}
            }
            self.latest = Some(Arc::clone(flags));
        }
        Ok(next)
    }

    /// The source's own word on all the flags, or on some.
    fn live_document(&mut self, update: Update<'_>) -> Result<Next, Error> {
        let mut new = self.parse(update)?;
        let Some(old) = self.latest.clone().filter(|old| old.format() == new.format()) else {
            self.cached_features.clear();
            return Ok(Next::Accepted(new.into()));
        };
        let mut replaced_cache = std::mem::take(&mut self.cached_features);
        if update.kind == UpdateKind::Part {
            let mut editor = new.edit();
            let is_fallback = self.provenance == Provenance::Fallback;
            for flag in featurehub::staying(&old, &new, is_fallback) {
                if is_fallback && new.format() == Format::FeatureHub {
                    featurehub::add_marked(&mut editor, flag);
                } else {
                    editor.copy_flag(flag);
                }
                self.cached_features.extend(replaced_cache.take(flag.key()));
            }
            new = editor.finish();
        }
        if !self.has_versions() && new.format() != Format::FeatureHub {
            return Ok(Next::Accepted(new.into()));
        }
        // The versions of cached features do not count against it, nor do those of adopted ones.
        let mut dropped = Vec::from_iter(&replaced_cache);
        for part in update.adopts {
            if let OlderPart::Feature(key) = part {
                self.deleted.forget(key);
                dropped.push(key);
            }
        }
        if !dropped.is_empty() {
            let mut editor = old.edit();
            for key in dropped {
                editor.remove_flag(key);
            }
            self.latest = Some(editor.finish().into());
        }
        Ok(self.document(new, update.standing, update.changed_at))
    }

    /// The versions in a cache or a fallback do not count against the source's.
    fn has_versions(&self) -> bool {
        !matches!(self.provenance, Provenance::Cache | Provenance::Fallback)
    }

    fn replace(&mut self, update: Update<'_>, provenance: Provenance) -> Result<Next, Error> {
        let flags = self.parse(update)?;
        (self.deleted, self.provenance) = (Deleted::default(), provenance);
        self.cached_features.clear();
        if !self.has_versions() && flags.format() == Format::FeatureHub {
            self.cached_features.extend(flags.flags().map(|flag| flag.key().to_owned()));
        }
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

    /// Versions decide. Where they do not tell, a relay's times do, and then the `standing`.
    fn document(
        &mut self,
        new: FlagSet,
        standing: Standing,
        changed_at: Option<SystemTime>,
    ) -> Next {
        let Some(old) = self.latest.as_ref().filter(|old| old.format() == new.format()) else {
            return Next::Accepted(new.into());
        };
        if let Some((ours, theirs)) = self.changed_at.zip(changed_at)
            && theirs < ours
            && featurehub::is_of_several_keys(&new)
        {
            // One key can lag while another has news, so only what has a higher version is taken.
            return match self.deleted.merge(old, &new, Standing::Overtaken) {
                Next::Older(applied, _) => changed_earlier(applied, ours, theirs),
                whole => whole,
            };
        }
        if let Some((ours, theirs)) = self.changed_at.zip(changed_at)
            && differs(old, &new)
            && !has_higher_version(&new, old)
            && !has_higher_version(old, &new)
        {
            if theirs < ours {
                return changed_earlier(None, ours, theirs);
            }
            // A file that a person edits can keep its version.
            if theirs > ours && new.format() == Format::Feat {
                return Next::Accepted(new.into());
            }
        }
        if new.format() == Format::FeatureHub {
            return self.deleted.merge(old, &new, standing);
        }
        let versions = old.revision().zip(new.revision());
        // GrowthBook's date can stay while its payload changes; feat's version cannot.
        let counts = new.format() == Format::Feat;
        match versions {
            Some((ours, theirs)) if theirs > ours => Next::Accepted(new.into()),
            _ if standing == Standing::Overtaken && differs(old, &new) => Next::Outdated,
            Some((ours, theirs)) if theirs < ours || counts => match standing {
                Standing::Unjudged if theirs == ours => Next::Same,
                Standing::Pushed if theirs < ours => went_back(counts, ours, theirs),
                _ if differs(old, &new) => went_back(counts, ours, theirs),
                Standing::Unjudged => Next::Outdated,
                _ => Next::Same,
            },
            _ => Next::Accepted(new.into()),
        }
    }

    fn unconfirmed(
        &mut self,
        new: FlagSet,
        standing: Standing,
        changed_at: Option<SystemTime>,
    ) -> Next {
        let has_changed_since = self.changed_at.is_some_and(|ours| changed_at > Some(ours));
        if let Some(old) = &self.latest
            && matches!(standing, Standing::Earlier | Standing::Overtaken)
            && !has_changed_since
            && !has_higher_version(&new, old)
            && differs(old, &new)
        {
            let message = "its flags are not newer than ours, and nobody confirms them";
            return older_document(None, message);
        }
        // Its writer may be stale because one of several keys is silent, so that key's features stay.
        let old = self.latest.clone().filter(|old| old.format() == new.format());
        let may_lack_a_key = matches!(standing, Standing::Earlier | Standing::Unrelated)
            && self.provenance == Provenance::Live
            && featurehub::is_of_several_keys(&new);
        let staying = match &old {
            Some(old) if may_lack_a_key => featurehub::staying(old, &new, false),
            _ => Vec::new(),
        };
        let mut editor = new.edit();
        for flag in staying {
            editor.copy_flag(flag);
        }
        let completed = editor.finish();
        if !differs(&completed, &new) {
            return self.document(new, Standing::Unproven, changed_at);
        }
        match self.document(completed, Standing::Unproven, changed_at) {
            Next::Accepted(flags) => older_document(Some(flags), "it lacks the features of a key"),
            refused => refused,
        }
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

fn went_back(counts: bool, ours: u64, theirs: u64) -> Next {
    let name = |revision: u64| match chrono::DateTime::from_timestamp_millis(revision as i64) {
        Some(date) if !counts => format!("{date:?}"),
        _ => revision.to_string(),
    };
    let (ours, theirs) = (name(ours), name(theirs));
    older_document(
        None,
        &format!("it serves other flags as version {theirs}, and we have version {ours}"),
    )
}

fn changed_earlier(applied: Option<Arc<FlagSet>>, ours: SystemTime, theirs: SystemTime) -> Next {
    let lag = ours.duration_since(theirs).unwrap_or_default();
    older_document(
        applied,
        &format!("it serves other flags, which a relay got {lag:?} before ours"),
    )
}

fn older_document(applied: Option<Arc<FlagSet>>, why: &str) -> Next {
    Next::Older(applied, vec![(OlderPart::Document, Error::new(ErrorKind::Server, why))])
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
