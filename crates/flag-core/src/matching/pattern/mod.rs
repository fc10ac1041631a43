//! JavaScript regular expressions.
//!
//! The engine is our own, since no crate has all of what is needed: JavaScript's rules over UTF-16
//! code units, a bound on the run time, and compiling in microseconds whatever the counts.
//!
//! A pattern goes from `syntax`'s tokens to a `tree` and then to a `program`. Plain text needs none
//! of that. Most other programs become an `automaton`, and the rest `search` by backtracking.

mod automaton;
mod engine;
mod program;
mod search;
mod set;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;

use compact_str::CompactString;
use memchr::memmem::Finder;

use self::engine::Engine;
pub(crate) use self::engine::TableRoom;
use self::program::Program;
use self::tree::Tree;
use super::text::equal;
use super::truth::Truth;
use crate::limits::PATTERN_BYTES;

#[derive(Debug)]
pub(crate) enum Pattern {
    Exact(Box<str>),
    Prefix(Box<str>),
    Suffix(Box<str>),
    Substring(Box<Finder<'static>>),
    Engine(Box<Engine>),
    /// It is valid as far as we know, but past a limit of size. Its result is unknown.
    TooLarge,
}

/// Why a pattern was not compiled.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Refusal {
    Invalid(&'static str),
    PastLimit(String),
    /// Compiled, it would take more memory than the bytes that it was given.
    NoRoom(usize),
}

impl Pattern {
    /// Compiles `source` as `new RegExp(source)` would, within `most_bytes`. Its automaton comes
    /// out of `tables` instead.
    pub(crate) fn new(
        source: &str,
        ignore_case: bool,
        most_bytes: usize,
        tables: &TableRoom,
    ) -> Result<Self, Refusal> {
        if source.len() > PATTERN_BYTES {
            let why = format!("it is longer than the limit of {PATTERN_BYTES} bytes");
            return Err(Refusal::PastLimit(why));
        }
        let mut tree = Tree::new(syntax::parse(source).map_err(Refusal::Invalid)?, ignore_case)?;
        tree.trim_ends();
        let pattern = match tree.as_plain_text() {
            Some((from_start, text, to_end)) => Self::literal(from_start, &text, to_end),
            None => {
                let program = Program::new(tree, most_bytes)?;
                Self::Engine(Box::new(Engine::new(program, tables.clone())))
            }
        };
        if pattern.bytes() <= most_bytes { Ok(pattern) } else { Err(Refusal::NoRoom(most_bytes)) }
    }

    /// Most patterns in flags are plain text with an anchor or two, and need not be parsed.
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
        Some(Self::literal(after_start.is_some(), &text, to_end))
    }

    fn literal(from_start: bool, text: &str, to_end: bool) -> Self {
        match (from_start, to_end) {
            (true, true) => Self::Exact(text.into()),
            (true, false) => Self::Prefix(text.into()),
            (false, true) => Self::Suffix(text.into()),
            (false, false) => Self::substring(text),
        }
    }

    pub(crate) fn substring(text: &str) -> Self {
        Self::Substring(Box::new(Finder::new(text).into_owned()))
    }

    /// Whether the pattern is found in `text`, which is unknown if it passes a limit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn test(&self, text: &str) -> Truth {
        Truth::from(match self {
            Self::Exact(literal) => equal(text, &**literal),
            Self::Prefix(literal) => {
                text.as_bytes().get(..literal.len()).is_some_and(|start| equal(start, &**literal))
            }
            Self::Suffix(literal) => {
                equal(&text.as_bytes()[text.len().saturating_sub(literal.len())..], &**literal)
            }
            Self::Substring(finder) => finder.find(text.as_bytes()).is_some(),
            Self::Engine(engine) => return engine.test(text),
            Self::TooLarge => return Truth::Unknown,
        })
    }

    /// The memory that it takes in an `Arc`, without its automaton.
    pub(crate) fn bytes(&self) -> usize {
        let held = match self {
            Self::Exact(text) | Self::Prefix(text) | Self::Suffix(text) => text.len(),
            Self::Substring(finder) => size_of::<Finder<'_>>() + finder.needle().len(),
            Self::Engine(engine) => engine.bytes(),
            Self::TooLarge => 0,
        };
        size_of::<(usize, usize, Self)>() + held
    }

    /// The most memory that its automaton can come to take.
    pub(crate) fn most_table_bytes(&self) -> usize {
        if let Self::Engine(engine) = self { engine.most_table_bytes() } else { 0 }
    }

    /// Does now what would slow its first use, if `work_left` covers that.
    pub(crate) fn prepare(&self, work_left: &mut usize) {
        if let Self::Engine(engine) = self {
            engine.prepare(work_left);
        }
    }
}
