//! The bounds that keep loading and evaluation finite in time and memory.

/// The default size limit of a document, in bytes.
pub const DOCUMENT_BYTES: usize = 64 << 20;

/// How deep JSON can nest within one flag or context. The JSON parser sets this.
pub const NESTING: usize = 128;

/// How deep prerequisites, saved groups and segments can refer to each other.
pub const REFERENCE_DEPTH: usize = 256;

/// The length of a pattern, in bytes.
pub const PATTERN_BYTES: usize = 512 << 10;

/// The memory that one compiled pattern can take, in bytes.
pub const COMPILED_PATTERN_BYTES: usize = 8 << 20;

/// The memory that all compiled patterns of a document can take, in bytes.
pub const DOCUMENT_PATTERN_BYTES: usize = 128 << 20;

/// The part of that for patterns that counted groups make far larger than their text. It is the
/// lowest of a document's limits on patterns.
pub(crate) const EXPANDED_PATTERN_BYTES: usize = DOCUMENT_PATTERN_BYTES / 2;

/// The steps that a pattern with a back-reference can take in one match. A step is 20 instructions
/// or characters. Other patterns run in linear time, and can take 25 times as many.
pub const PATTERN_STEPS: usize = 100_000;

/// No limit applies to a text's length. Programs that name this still build.
#[deprecated(note = "it limits nothing")]
pub const BACKTRACKING_TEXT_BYTES: usize = 8 << 10;
