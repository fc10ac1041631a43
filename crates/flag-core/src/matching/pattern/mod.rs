//! JavaScript regular expressions.
//!
//! The engine is our own, since no crate has all of what is needed: JavaScript's rules over UTF-16
//! code units, a bound on the run time, and compiling in microseconds whatever the counts.

mod program;
mod search;
mod set;
mod syntax;

use compact_str::CompactString;
use memchr::memmem::Finder;

use self::program::Program;
use super::text::equal;
use crate::limits::PATTERN_BYTES;

#[derive(Debug)]
pub(crate) enum Pattern {
    Exact(Box<str>),
    Prefix(Box<str>),
    Suffix(Box<str>),
    Substring(Box<Finder<'static>>),
    Engine(Box<Program>),
}

impl Pattern {
    /// Compiles `source` as `new RegExp(source)` would, or says why it cannot be.
    pub(crate) fn new(source: &str, ignore_case: bool) -> Result<Self, String> {
        if source.len() > PATTERN_BYTES {
            return Err(format!("it is longer than the limit of {PATTERN_BYTES} bytes"));
        }
        let tokens = syntax::parse(source)?;
        Ok(Self::Engine(Box::new(Program::new(&tokens, ignore_case)?)))
    }

    /// Most patterns in flags are plain text with an anchor or two, and need no engine.
    pub(crate) fn plain(source: &str) -> Option<Self> {
        let after_start = Some(source).filter(|it| it.len() <= PATTERN_BYTES)?.strip_prefix('^');
        let mut rest = after_start.unwrap_or(source).chars();
        let (mut text, mut to_end) = (CompactString::default(), false);
        while let Some(character) = rest.next() {
            match character {
                '\\' => text.push(rest.next().filter(char::is_ascii_punctuation)?),
                '$' if rest.as_str().is_empty() => to_end = true,
                '^' | '$' | '.' | '|' | '?' | '*' | '+' | '(' | ')' | '[' | '{' => return None,
                other => text.push(other),
            }
        }
        Some(match (after_start, to_end) {
            (Some(_), true) => Self::Exact(text.into()),
            (Some(_), false) => Self::Prefix(text.into()),
            (None, true) => Self::Suffix(text.into()),
            (None, false) => Self::substring(&text),
        })
    }

    pub(crate) fn substring(text: &str) -> Self {
        Self::Substring(Box::new(Finder::new(text).into_owned()))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_match(&self, text: &str) -> bool {
        match self {
            Self::Exact(literal) => equal(text, &**literal),
            Self::Prefix(literal) => {
                text.as_bytes().get(..literal.len()).is_some_and(|start| equal(start, &**literal))
            }
            Self::Suffix(literal) => {
                equal(&text.as_bytes()[text.len().saturating_sub(literal.len())..], &**literal)
            }
            Self::Substring(finder) => finder.find(text.as_bytes()).is_some(),
            Self::Engine(engine) => engine.is_match(text),
        }
    }

    /// Roughly how much memory the pattern holds, and so how long it took to build.
    pub(crate) fn weight(&self) -> usize {
        if let Self::Engine(program) = self { program.weight() } else { 0 }
    }
}
