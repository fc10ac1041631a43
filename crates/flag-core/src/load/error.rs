use std::fmt;

use crate::Format;
use crate::limits::NESTING;

/// Why a document cannot be read at all. A bad flag is a [`Diagnostic`](crate::Diagnostic) instead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseError {
    kind: ParseErrorKind,
    message: String,
    position: Option<(usize, usize)>,
}

/// The kinds of [`ParseError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParseErrorKind {
    /// The bytes are neither UTF-8 nor UTF-16.
    Encoding,
    /// The text is not JSON.
    Syntax,
    /// The JSON is not a flag document, or not one of the stated format.
    UnknownFormat,
    /// The format's Cargo feature is off.
    FormatDisabled,
    /// The document has a schema version that this release does not know.
    UnsupportedVersion,
    /// The payload is encrypted and no decryption key was given.
    MissingKey,
    /// The decryption key is not valid, or does not decrypt the payload.
    WrongKey,
    /// The document is past the size limit.
    TooLarge,
    /// A definition that was given on its own is not valid.
    Malformed,
}

impl ParseError {
    pub(crate) fn new(kind: ParseErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), position: None }
    }

    pub(crate) fn at(self, line: usize, column: usize) -> Self {
        Self { position: Some((line, column)), ..self }
    }

    pub(crate) fn syntax(error: &serde_json::Error) -> Self {
        Self::new(ParseErrorKind::Syntax, format!("invalid JSON: {}", cause(error)))
            .at(error.line(), error.column())
    }

    pub(crate) fn disabled(format: Format) -> Self {
        let message =
            format!("this is a {format} document, but the `{format}` Cargo feature is off");
        Self::new(ParseErrorKind::FormatDisabled, message)
    }

    /// What went wrong.
    pub fn kind(&self) -> ParseErrorKind {
        self.kind
    }

    /// The cause, without the position.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The column, counted in bytes from 1, where the cause has one.
    pub fn column(&self) -> Option<usize> {
        self.position.map(|(_, column)| column)
    }

    /// The line, counted from 1, where the cause has one.
    pub fn line(&self) -> Option<usize> {
        self.position.map(|(line, _)| line)
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((line, column)) = self.position {
            write!(f, "line {line}, column {column}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for ParseError {}

/// The parser's message without its position.
pub(crate) fn cause(error: &serde_json::Error) -> String {
    let text = error.to_string();
    match text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause) {
        "recursion limit exceeded" => format!("it nests deeper than the limit of {NESTING} levels"),
        cause => cause.to_owned(),
    }
}
