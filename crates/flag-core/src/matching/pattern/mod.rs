//! JavaScript regular expressions.
//!
//! The engine is our own, since no crate has all of what is needed: JavaScript's rules over UTF-16
//! code units, a bound on the run time, and compiling in microseconds whatever the counts.
//!
//! A pattern goes from `syntax`'s tokens to a `tree` and then to a `program`. Plain text needs none
//! of that. Most other programs become an `automaton`, and the rest `search` by backtracking.

mod automaton;
mod program;
mod search;
mod set;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;

use std::sync::OnceLock;

use compact_str::CompactString;
use memchr::memmem::Finder;

use self::automaton::Automaton;
use self::program::Program;
use self::tree::Tree;
use super::text::equal;
use super::truth::Truth;
use crate::limits::PATTERN_BYTES;

/// A program of up to this many instructions gets its automaton when it is first used, since most
/// of a document's patterns never are. A longer one gets it at load.
const SHORT_PROGRAM: usize = 256;
/// The work that building an automaton may take at first use, which is well under a millisecond,
/// and at load. A unit of work is also at most four bytes of memory.
const WORK_AT_FIRST_USE: usize = 12_000;
const WORK_AT_LOAD: usize = 1_000_000;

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
}

#[derive(Debug)]
pub(crate) struct Engine {
    program: Program,
    automaton: OnceLock<Option<Automaton>>,
    /// The work that building the automaton may take.
    allowance: usize,
}

impl Pattern {
    /// Compiles `source` as `new RegExp(source)` would. The work on its automaton comes out of
    /// `budget`, and without enough of that it has none.
    pub(crate) fn new(
        source: &str,
        ignore_case: bool,
        budget: &mut usize,
    ) -> Result<Self, Refusal> {
        if source.len() > PATTERN_BYTES {
            let why = format!("it is longer than the limit of {PATTERN_BYTES} bytes");
            return Err(Refusal::PastLimit(why));
        }
        let mut tree = Tree::new(syntax::parse(source).map_err(Refusal::Invalid)?, ignore_case)?;
        tree.trim_ends();
        if let Some((from_start, text, to_end)) = tree.as_plain_text() {
            return Ok(Self::literal(from_start, &text, to_end));
        }
        let program = Program::new(tree)?;
        let is_short = program.ops.len() <= SHORT_PROGRAM;
        let allowance = match is_short {
            true => WORK_AT_FIRST_USE.min(1024 + 256 * program.ops.len()),
            // A long list that is anchored is one walk down a tree already.
            false if program.is_anchored() => 0,
            false => WORK_AT_LOAD.min(256 * program.ops.len()),
        };
        let allowance = allowance.min(*budget);
        *budget -= allowance;
        let engine = Engine { program, automaton: OnceLock::new(), allowance };
        if !is_short {
            engine.automaton();
        }
        Ok(Self::Engine(Box::new(engine)))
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

    /// Roughly how much memory the pattern's program holds, and so how long it took to build.
    pub(crate) fn weight(&self) -> usize {
        if let Self::Engine(engine) = self { engine.program.weight() } else { 0 }
    }
}

impl Engine {
    #[inline]
    fn automaton(&self) -> Option<&Automaton> {
        self.automaton.get_or_init(|| Automaton::new(&self.program, self.allowance)).as_ref()
    }

    #[inline(never)]
    fn test(&self, text: &str) -> Truth {
        match self.automaton().and_then(|automaton| automaton.is_match(text)) {
            Some(found) => found.into(),
            None => self.program.search(text),
        }
    }
}
