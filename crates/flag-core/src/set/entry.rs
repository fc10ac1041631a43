//! One compiled definition: a flag, or something that flags refer to.

use std::fmt;

use compact_str::CompactString;

use crate::load::diagnostic::Note;
use crate::load::place::Place;
use crate::matching::hash;
use crate::vendor::Body;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Flag,
    Segment,
    SavedGroup,
    Bandit,
    Experiment,
}

impl Kind {
    pub(crate) const ALL: [Self; 5] =
        [Self::Flag, Self::Segment, Self::SavedGroup, Self::Bandit, Self::Experiment];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Flag => "flag",
            Self::Segment => "segment",
            Self::SavedGroup => "saved group",
            Self::Bandit => "bandit",
            Self::Experiment => "experiment",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Entries refer to each other by key and never by pointer, so each compiles alone and a changed
/// one leaves the others shareable.
#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) key: CompactString,
    pub(crate) body: Body,
    /// The JSON text, for finding changes, placing diagnostics and writing the document again.
    pub(crate) source: Box<str>,
    annotations: Option<Box<Annotations>>,
    /// The most memory that its patterns can come to take, with those that it shares.
    pub(crate) pattern_bytes: u32,
    pub(crate) decoded: super::decoded::Decoded,
    /// Whether the caller has been told that an evaluation passed a limit.
    pub(crate) limit_reported: std::sync::atomic::AtomicBool,
}

#[derive(Debug, Default)]
pub(crate) struct Annotations {
    pub(crate) notes: Vec<Note>,
    pub(crate) links: Vec<Link>,
}

/// An edge of the dependency graph.
#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) kind: Kind,
    pub(crate) key: CompactString,
    pub(crate) place: Place,
}

impl Entry {
    pub(crate) fn new(key: &str, source: &str, body: Body, mut annotations: Annotations) -> Self {
        annotations.links.shrink_to_fit();
        let annotated = !(annotations.notes.is_empty() && annotations.links.is_empty());
        let annotations = annotated.then(|| Box::new(annotations));
        Self {
            key: key.into(),
            body,
            source: source.into(),
            annotations,
            pattern_bytes: 0,
            decoded: Default::default(),
            limit_reported: Default::default(),
        }
    }

    pub(crate) fn notes(&self) -> &[Note] {
        self.annotations.as_ref().map_or(&[], |annotations| &annotations.notes)
    }

    pub(crate) fn links(&self) -> &[Link] {
        self.annotations.as_ref().map_or(&[], |annotations| &annotations.links)
    }
}

/// The key of another entry, hashed ahead of time.
#[derive(Debug)]
pub(crate) struct Reference {
    pub(crate) hash: u64,
    pub(crate) key: CompactString,
}

impl Reference {
    pub(crate) fn new(key: &str) -> Self {
        Self { hash: hash(key), key: key.into() }
    }
}
