//! A loaded document.

mod audit;
pub(crate) mod catalog;
pub(crate) mod changes;
mod decoded;
pub(crate) mod edit;
pub(crate) mod entry;
pub(crate) mod flag;
pub(crate) mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Arc, OnceLock};

use self::entry::Kind;
use self::table::{Slot, Table};
use crate::{Diagnostic, Flag, Format, ParseError, ParseOptions, vendor};

/// The compiled flags of one document. It is immutable, and any number of threads can share it.
#[derive(Clone)]
pub struct FlagSet {
    pub(crate) header: Arc<Header>,
    pub(crate) tables: Tables,
    /// The attributes that experiments hash, found when sticky bucketing first asks.
    pub(crate) sticky_attributes: OnceLock<BTreeSet<String>>,
    /// The flags by key, once they have been listed. Sorting takes longer than evaluating them all.
    sorted: OnceLock<Box<[Slot]>>,
    /// No less than its patterns can come to take. Each update adds its own and takes nothing off,
    /// until the sum is near a limit and all of them are compiled together again.
    pub(crate) pattern_bytes: usize,
}

/// What a set knows besides its definitions.
#[derive(Clone)]
pub(crate) struct Header {
    pub(crate) format: Format,
    pub(crate) strict_types: bool,
    pub(crate) hash_version: u8,
    pub(crate) literal_sentry_rollouts: bool,
    pub(crate) revision: Option<u64>,
    /// The version that a relay serves to feat's SDKs in place of `revision`.
    #[cfg(feature = "feat")]
    pub(crate) raised_revision: Option<u64>,
    /// The environment of a documented feat datafile.
    pub(crate) environment: Option<String>,
    pub(crate) sealed: Option<Sealed>,
    /// The top-level members that bear on no answer, by name and as JSON. Other SDKs can need them.
    pub(crate) other_members: BTreeMap<String, String>,
    pub(crate) diagnostics: Vec<Diagnostic>,
}

/// A document of which any part was encrypted.
#[derive(Clone)]
#[cfg_attr(not(feature = "growthbook"), allow(dead_code))]
pub(crate) struct Sealed {
    /// The document as it arrived.
    pub(crate) text: Arc<str>,
    /// A digest of its key and of what it holds, which a new IV leaves the same.
    pub(crate) content: [u8; 32],
}

impl Header {
    pub(crate) fn new(format: Format, options: &ParseOptions) -> Self {
        Self {
            format,
            strict_types: options.strict_types,
            hash_version: options.default_hash_version,
            literal_sentry_rollouts: options.literal_sentry_rollouts,
            revision: None,
            #[cfg(feature = "feat")]
            raised_revision: None,
            environment: None,
            sealed: None,
            other_members: BTreeMap::new(),
            diagnostics: Vec::new(),
        }
    }

    /// The other members as JSON, each with a comma before it.
    #[cfg(any(feature = "growthbook", feature = "sentry", feature = "feat"))]
    pub(crate) fn write_other_members(&self) -> String {
        let mut text = String::new();
        for (name, json) in &self.other_members {
            text += &format!(",{}:{json}", crate::Value::from(name.as_str()));
        }
        text
    }
}

/// A table for each [`Kind`] of definition.
#[derive(Clone, Default)]
pub(crate) struct Tables([Table; Kind::ALL.len()]);

impl Tables {
    #[inline]
    pub(crate) fn get(&self, kind: Kind) -> &Table {
        &self.0[kind as usize]
    }

    pub(crate) fn get_mut(&mut self, kind: Kind) -> &mut Table {
        &mut self.0[kind as usize]
    }
}

impl FlagSet {
    /// Reads and compiles a document of any format. [`ParseOptions`] has the choices.
    pub fn parse(document: &[u8]) -> Result<Self, ParseError> {
        ParseOptions::new().parse(document)
    }

    /// A set with no flags.
    pub fn empty(format: Format) -> Self {
        Self::new(Arc::new(Header::new(format, &ParseOptions::new())), Tables::default())
    }

    pub(crate) fn new(header: Arc<Header>, tables: Tables) -> Self {
        let (sticky_attributes, sorted) = Default::default();
        Self { header, tables, sticky_attributes, sorted, pattern_bytes: 0 }
    }

    /// Whether patterns that were compiled at different times could pass a limit together. The
    /// limit for counted groups is the lowest, so below it they pass none.
    pub(crate) fn is_near_pattern_limit(&self) -> bool {
        self.pattern_bytes > crate::limits::EXPANDED_PATTERN_BYTES
    }

    /// The format of the document.
    pub fn format(&self) -> Format {
        self.header.format
    }

    /// The document's place in its history, where it has one: GrowthBook's `dateUpdated` in epoch
    /// milliseconds, or the `version` of a served feat datafile.
    pub fn revision(&self) -> Option<u64> {
        self.header.revision
    }

    /// The number of flags.
    pub fn len(&self) -> usize {
        self.tables.get(Kind::Flag).len()
    }

    /// Whether there are no flags.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// One flag's definition.
    #[inline]
    pub fn flag(&self, key: &str) -> Option<Flag<'_>> {
        self.tables.get(Kind::Flag).slot(key).map(|slot| Flag { slot })
    }

    /// Every flag, ordered by key.
    pub fn flags(&self) -> impl ExactSizeIterator<Item = Flag<'_>> {
        let sort = || self.tables.get(Kind::Flag).sorted().into_iter().cloned().collect();
        self.sorted.get_or_init(sort).iter().map(|slot| Flag { slot })
    }

    /// The set as a document of its format, which parses to the same flags. Unknown members are
    /// kept, except those of a FeatureHub environment.
    ///
    /// Decrypted flags are never written: for an encrypted payload this is the payload as it
    /// arrived, without later edits.
    pub fn to_document(&self) -> String {
        match &self.header.sealed {
            Some(sealed) => sealed.text.to_string(),
            None => vendor::write(self),
        }
    }
}

impl fmt::Debug for FlagSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlagSet")
            .field("format", &self.format())
            .field("revision", &self.revision())
            .field("flags", &self.len())
            .finish_non_exhaustive()
    }
}
