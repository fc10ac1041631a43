//! Attribute names that compare as one integer.

use compact_str::CompactString;

use super::text::{equal, pack};

/// The attribute that stands in for each vendor's identity attribute.
pub(crate) const TARGETING_KEY: Name = Name::constant("targetingKey");

/// A short name's own bytes and length, or a digest of a longer one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(u64);

impl Tag {
    pub(crate) const SLOTS: usize = 64;
    const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
    const DIGEST: u64 = 1 << 63;

    #[inline]
    const fn of(name: &str) -> Self {
        match (pack(name), name.as_bytes().first_chunk(), name.as_bytes().last_chunk()) {
            (Some(word), ..) => Self(word),
            (_, Some(head), Some(tail)) => {
                let head = u64::from_le_bytes(*head).wrapping_mul(Self::MIXER);
                Self((head.rotate_left(29) ^ u64::from_le_bytes(*tail)) | Self::DIGEST)
            }
            _ => Self(Self::DIGEST),
        }
    }

    #[inline]
    pub(crate) fn slot(self) -> usize {
        (self.0.wrapping_mul(Self::MIXER) >> (u64::BITS - Self::SLOTS.ilog2())) as usize
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Name {
    tag: Tag,
    text: CompactString,
}

impl Name {
    #[inline]
    pub(crate) fn new(text: &str) -> Self {
        Self { tag: Tag::of(text), text: text.into() }
    }

    pub(crate) const fn constant(text: &'static str) -> Self {
        Self { tag: Tag::of(text), text: CompactString::const_new(text) }
    }

    #[inline]
    pub(crate) fn tag(&self) -> Tag {
        self.tag
    }

    /// Whether both are one name of up to seven bytes, which their tags alone can tell.
    #[inline(always)]
    pub(crate) fn is_short(&self, other: &Self) -> bool {
        self.tag == other.tag && other.tag.0 & Tag::DIGEST == 0
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        &self.text
    }
}

impl From<CompactString> for Name {
    fn from(text: CompactString) -> Self {
        Self { tag: Tag::of(&text), text }
    }
}

impl PartialEq for Name {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.tag == other.tag && (self.tag.0 & Tag::DIGEST == 0 || equal(&self.text, &other.text))
    }
}
