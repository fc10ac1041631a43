use std::fmt;
use std::time::SystemTime;

use flag_core::{Change, Format};

use crate::Error;

/// One change to the flags, in the bytes that the vendor sends.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Update<'a> {
    /// What the bytes are.
    pub kind: UpdateKind,
    /// The JSON.
    pub bytes: &'a [u8],
    /// The only format to accept, if it is known.
    pub format: Option<Format>,
    /// Where the bytes come from, for error messages.
    pub origin: Option<&'a str>,
    /// What the update shows about freshness.
    pub standing: Standing,
    /// The parts that have met the rule of [`Rollback`](crate::Rollback), and so apply whatever
    /// their versions. For the whole document, make the update a `Replacement` too.
    pub adopts: &'a [OlderPart],
    /// When a relay got this document. Of two documents whose versions do not tell which is the
    /// newer, the one with the earlier time is older.
    pub changed_at: Option<SystemTime>,
}

/// Something with a version of its own, which an [`Update`] can have in an older one than ours.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OlderPart {
    /// The document as a whole.
    Document,
    /// The FeatureHub feature with this key.
    Feature(String),
    /// The changes up to this version, to which a patch has skipped.
    Gap(u64),
}

/// What an [`Update`] shows about freshness.
///
/// All but the default are for a transport that judges freshness itself. With them a fault is
/// returned and not recorded, and a document that went back gives [`Applied::Older`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// The repository judges.
    #[default]
    Unjudged,
    /// If it is accepted, the flags are current.
    Proof,
    /// It leaves the state as it is.
    Unproven,
    /// Like `Unproven`, and it was requested before the last update came, so it loses a tie.
    Overtaken,
    /// For an [`UpdateKind::Unconfirmed`] copy that may be from before our flags. It applies only if
    /// its version is higher.
    Earlier,
    /// Like `Unproven`, for an [`UpdateKind::Unconfirmed`] copy that does not go on from our flags. If it
    /// has nothing of one of several FeatureHub keys, that key's live features stay, as with `Earlier`.
    Unrelated,
    /// Like `Proof`, for a document that came unasked. If its version is older it gives
    /// [`Applied::Older`] even with the same flags, since what sent it lags.
    Pushed,
}

/// The kinds of [`Update`], each described at its constructor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UpdateKind {
    /// See [`Update::document`].
    Document,
    /// See [`Update::replacement`].
    Replacement,
    /// See [`Update::cached`].
    Cached(SystemTime),
    /// See [`Update::feature`].
    Feature,
    /// See [`Update::delete_feature`].
    DeleteFeature,
    /// See [`Update::patch`].
    Patch,
    /// See [`Update::fallback`].
    Fallback,
    /// Like `Document`, for some of the flags: those that it omits stay.
    ///
    /// A FeatureHub feature can have the member `flagSdkKey`, the place of its key among several. It
    /// then stays also against a later key's feature, but is deleted if the part has others of its
    /// key. One without that member gives way to a later key's only for a higher version.
    Part,
    /// A document that was current at this time, and that nobody vouches for now. It applies
    /// unless it is older than our flags, cached ones too, and does not make them ready.
    Unconfirmed(SystemTime),
}

impl<'a> Update<'a> {
    fn new(kind: UpdateKind, bytes: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self {
            kind,
            bytes: bytes.as_ref(),
            format: None,
            origin: None,
            standing: Standing::Unjudged,
            adopts: &[],
            changed_at: None,
        }
    }

    /// A whole document. It deletes what it omits, but what it has in an older version is ignored.
    pub fn document(document: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self::new(UpdateKind::Document, document)
    }

    /// A whole document that applies whatever its versions, such as a file that a person edits.
    pub fn replacement(document: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self::new(UpdateKind::Replacement, document)
    }

    /// A document that was current at `saved`. It applies only if there are no flags yet, and
    /// leaves them stale. The first live document replaces it, whatever the versions.
    pub fn cached(document: &'a (impl AsRef<[u8]> + ?Sized), saved: SystemTime) -> Self {
        Self::new(UpdateKind::Cached(saved), document)
    }

    /// Like [`cached`](Self::cached), for a document that was bundled with the application.
    pub fn fallback(document: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self::new(UpdateKind::Fallback, document)
    }

    /// The data of FeatureHub's `feature` event.
    pub fn feature(feature: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self::new(UpdateKind::Feature, feature).in_format(Format::FeatureHub)
    }

    /// The data of FeatureHub's `delete_feature` event.
    pub fn delete_feature(feature: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self::new(UpdateKind::DeleteFeature, feature).in_format(Format::FeatureHub)
    }

    /// The data of feat's `patch` event.
    pub fn patch(patch: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self::new(UpdateKind::Patch, patch).in_format(Format::Feat)
    }

    /// Refuses a document of any other format.
    #[must_use]
    pub fn in_format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Names the file or server in any error that the update causes.
    #[must_use]
    pub fn with_origin(self, origin: &'a str) -> Self {
        Self { origin: Some(origin), ..self }
    }
}

impl fmt::Debug for Update<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Update")
            .field("kind", &self.kind)
            .field("bytes", &self.bytes.len())
            .field("format", &self.format)
            .field("origin", &self.origin)
            .field("standing", &self.standing)
            .finish()
    }
}

/// What [`Repository::apply`](crate::Repository::apply) did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Applied {
    /// These flags changed.
    Changed(Vec<Change>),
    /// The update was accepted, and changes no flag.
    Unchanged,
    /// A FeatureHub list has features older than ours, which stay. The rest applied and changed
    /// these flags. What the list adds or omits can be as old, so fetch another.
    PartlyOutdated(Vec<Change>),
    /// The update was accepted, and readers will see it once it is released.
    Held,
    /// The update is older than what we have, and was ignored.
    Outdated,
    /// The update builds on a version that we do not have, and was ignored. The flags are stale
    /// until you fetch a document.
    Gap,
    /// The document is older than ours and differs from it, or the update falls short of a version
    /// that a patch has skipped to, as the error says. What it has in a newer version than ours was
    /// applied. Only an update with a [`Standing`] gives this.
    Older(Error),
}
