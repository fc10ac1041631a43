//! Each vendor's rules for which of two versions stands.

mod feat;
mod featurehub;

use std::sync::Arc;

use flag_core::{FlagSet, Format, ParseOptions};
use serde::Deserialize;

use self::featurehub::Deleted;
use crate::{Error, ErrorKind, Update, UpdateKind};

/// The newest flags, and what must be remembered so that they never roll back.
#[derive(Default)]
pub(crate) struct History {
    options: ParseOptions,
    latest: Option<Arc<FlagSet>>,
    deleted: Deleted,
}

/// What came of an update, with the flags that it led to.
pub(crate) enum Next {
    Accepted(Arc<FlagSet>),
    Partly(Arc<FlagSet>),
    Same,
    Outdated,
    Gap,
}

impl History {
    pub(crate) fn new(options: ParseOptions) -> Self {
        Self { options, ..Self::default() }
    }

    pub(crate) fn latest(&self) -> Option<&Arc<FlagSet>> {
        self.latest.as_ref()
    }

    pub(crate) fn advance(&mut self, update: Update<'_>) -> Result<Next, Error> {
        let next = match update.kind {
            UpdateKind::Cached(_) if self.latest.is_some() => Next::Outdated,
            UpdateKind::Document | UpdateKind::Cached(_) => self.document(self.parse(update)?),
            UpdateKind::Replacement => {
                let flags = self.parse(update)?;
                self.deleted = Deleted::default();
                Next::Accepted(flags.into())
            }
            UpdateKind::Feature => {
                self.deleted.set(&*self.base(Format::FeatureHub)?, update.bytes)?
            }
            UpdateKind::DeleteFeature => {
                self.deleted.delete(&*self.base(Format::FeatureHub)?, update.bytes)?
            }
            UpdateKind::Patch => feat::patch(&*self.base(Format::Feat)?, update.bytes)?,
        };
        if let Next::Accepted(flags) | Next::Partly(flags) = &next {
            self.latest = Some(Arc::clone(flags));
        }
        Ok(next)
    }

    fn parse(&self, update: Update<'_>) -> Result<FlagSet, Error> {
        let options = update.format.into_iter().fold(self.options.clone(), ParseOptions::format);
        Ok(match &self.latest {
            Some(old) => keep_good_definitions(options.reparse(update.bytes, old)?, Some(old)),
            None => keep_good_definitions(options.parse(update.bytes)?, None),
        })
    }

    fn document(&mut self, new: FlagSet) -> Next {
        let Some(old) = self.latest.as_ref().filter(|old| old.format() == new.format()) else {
            return Next::Accepted(new.into());
        };
        match (new.format(), old.revision().zip(new.revision())) {
            (Format::FeatureHub, _) => self.deleted.merge(old, &new),
            (_, Some((ours, theirs))) if theirs < ours => Next::Outdated,
            // GrowthBook's date can stay while its payload changes; feat's version cannot.
            (Format::Feat, Some((ours, theirs))) if theirs == ours => Next::Same,
            _ => Next::Accepted(new.into()),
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

/// A flag that arrives malformed keeps the definition that it had.
fn keep_good_definitions(new: FlagSet, old: Option<&FlagSet>) -> FlagSet {
    let old = old.filter(|old| old.format() == new.format());
    let mut editor = None;
    for flag in new.flags().filter(|flag| flag.is_malformed()) {
        let good = old.and_then(|old| old.flag(flag.key())).filter(|old| !old.is_malformed());
        tracing::warn!(flag = ?flag.key(), kept_previous = good.is_some(), "a flag is malformed");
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
