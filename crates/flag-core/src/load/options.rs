use std::fmt;

use crate::{FlagSet, Format, ParseError, limits};

/// How to read a document.
///
/// ```
/// use flag_core::{Format, ParseOptions};
///
/// let options = ParseOptions::new().format(Format::GrowthBook).strict_types(true);
/// let flags = options.parse(br#"{"dark-mode": {"defaultValue": true}}"#)?;
/// assert_eq!(flags.len(), 1);
/// # Ok::<(), flag_core::ParseError>(())
/// ```
#[derive(Clone)]
pub struct ParseOptions {
    pub(crate) format: Option<Format>,
    pub(crate) strict_types: bool,
    pub(crate) default_hash_version: u8,
    pub(crate) lenient: bool,
    pub(crate) literal_sentry_rollouts: bool,
    pub(crate) decryption_key: Option<String>,
    pub(crate) max_bytes: usize,
}

impl ParseOptions {
    /// The defaults: detect the format, and follow each vendor's specification.
    pub fn new() -> Self {
        Self {
            format: None,
            strict_types: false,
            default_hash_version: 1,
            lenient: false,
            literal_sentry_rollouts: false,
            decryption_key: None,
            max_bytes: limits::DOCUMENT_BYTES,
        }
    }

    /// Accepts only this format.
    #[must_use]
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Compares types as version 2 of GrowthBook's JavaScript SDK does, without conversions.
    #[must_use]
    pub fn strict_types(self, strict_types: bool) -> Self {
        Self { strict_types, ..self }
    }

    /// The hash version of every GrowthBook rule and experiment that states none: 1, or 2.
    #[must_use]
    pub fn default_hash_version(self, default_hash_version: u8) -> Self {
        Self { default_hash_version, ..self }
    }

    /// Also reads comments, trailing commas and a Markdown fence, for a file that people edit.
    #[must_use]
    pub fn lenient(self, lenient: bool) -> Self {
        Self { lenient, ..self }
    }

    /// Matches a Sentry rollout when the roll is at least the percentage, as the protocol's
    /// pseudocode reads. Sentry's own SDKs, and the default, match when it is lower.
    #[must_use]
    pub fn literal_sentry_rollouts(self, literal_sentry_rollouts: bool) -> Self {
        Self { literal_sentry_rollouts, ..self }
    }

    /// The base64 key for encrypted GrowthBook payloads.
    #[must_use]
    pub fn decryption_key(self, key: impl Into<String>) -> Self {
        Self { decryption_key: Some(key.into()), ..self }
    }

    /// The largest document to accept: 64 MiB by default, and at most 1 GiB.
    #[must_use]
    pub fn max_bytes(self, max_bytes: usize) -> Self {
        Self { max_bytes: max_bytes.min(1 << 30), ..self }
    }

    /// What [`max_bytes`](Self::max_bytes) set, for a reader that should stop there.
    pub fn size_limit(&self) -> usize {
        self.max_bytes
    }

    /// Whether a [`decryption_key`](Self::decryption_key) was given that is not empty.
    pub fn has_decryption_key(&self) -> bool {
        self.decryption_key.as_ref().is_some_and(|key| !key.trim().is_empty())
    }

    /// Fails if the decryption key can decrypt nothing, before any payload shows that.
    pub fn check(&self) -> Result<(), ParseError> {
        #[cfg(feature = "growthbook")]
        if let Some(key) = self.decryption_key.as_ref().filter(|_| self.has_decryption_key()) {
            crate::growthbook::decrypt::read_key(key)
                .map_err(|why| ParseError::new(crate::ParseErrorKind::WrongKey, why))?;
        }
        Ok(())
    }

    /// Reads and compiles a document.
    pub fn parse(&self, document: &[u8]) -> Result<FlagSet, ParseError> {
        super::parse(document, self, None)
    }

    /// Like [`parse`](Self::parse), but shares with `previous` every definition whose text is the
    /// same, which saves the time and memory of compiling it again.
    pub fn reparse(&self, document: &[u8], previous: &FlagSet) -> Result<FlagSet, ParseError> {
        super::parse(document, self, Some(previous))
    }
}

impl Default for ParseOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ParseOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParseOptions")
            .field("format", &self.format)
            .field("strict_types", &self.strict_types)
            .field("literal_sentry_rollouts", &self.literal_sentry_rollouts)
            .field("max_bytes", &self.max_bytes)
            .finish_non_exhaustive()
    }
}
