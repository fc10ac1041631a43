//! JavaScript regular expressions, each run by the cheapest engine that can.

mod syntax;
mod translate;

use compact_str::CompactString;
use memchr::memmem::Finder;
use regex_automata::dfa::{Automaton, StartKind, dense};
use regex_automata::nfa::thompson;
use regex_automata::util::syntax::Config as Syntax;
use regex_automata::{Input, meta};

use self::syntax::{Token, stand_in};
use super::scratch::Scratch;
use super::text::equal;
use crate::limits::{
    BACKTRACKING_TEXT_BYTES, COMPILED_PATTERN_BYTES, PATTERN_BYTES, PATTERN_STEPS,
};

/// A DFA needs no scratch memory, but can grow exponentially. Past this size we do without.
const DFA_BYTES: usize = 64 << 10;

#[derive(Debug)]
pub(crate) enum Pattern {
    Exact(Box<str>),
    Prefix(Box<str>),
    Suffix(Box<str>),
    Substring(Box<Finder<'static>>),
    Engine(Box<Engine>),
}

#[derive(Debug)]
pub(crate) enum Engine {
    Dfa(Box<dense::DFA<Vec<u32>>>),
    Linear(meta::Regex),
    Backtracking(Box<fancy_regex::Regex>),
}

impl Pattern {
    /// Compiles `source` as `new RegExp(source)` would, or says why it cannot be.
    pub(crate) fn new(source: &str, ignore_case: bool) -> Result<Self, String> {
        if source.len() > PATTERN_BYTES {
            return Err(format!("it is longer than the limit of {PATTERN_BYTES} bytes"));
        }
        let tokens = syntax::parse(source)?;
        Ok(Self::Engine(Box::new(Engine::new(&tokens, ignore_case)?)))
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
        let Self::Engine(engine) = self else { return 0 };
        match &**engine {
            Engine::Dfa(dfa) => dfa.memory_usage() + size_of_val(&**dfa),
            Engine::Linear(regex) => regex.memory_usage() + DFA_BYTES,
            Engine::Backtracking(_) => DFA_BYTES,
        }
    }
}

impl Engine {
    fn new(tokens: &[Token], ignore_case: bool) -> Result<Self, String> {
        let too_large = || {
            format!(
                "compiled, it is past the limit of {COMPILED_PATTERN_BYTES} bytes or nests too deep"
            )
        };
        let backtracks = tokens.iter().any(Token::backtracks);
        let source = translate::to_rust(tokens, backtracks);
        if backtracks {
            let regex = fancy_regex::RegexBuilder::new(&source)
                .case_insensitive(ignore_case)
                .backtrack_limit(PATTERN_STEPS)
                .delegate_size_limit(COMPILED_PATTERN_BYTES)
                .build()
                .map_err(|error| format!("it is not supported ({error})"))?;
            return Ok(Self::Backtracking(Box::new(regex)));
        }
        let syntax = Syntax::new().case_insensitive(ignore_case);
        let dfa = dense::Builder::new()
            .syntax(syntax)
            .thompson(thompson::Config::new().nfa_size_limit(Some(DFA_BYTES)))
            .configure(
                dense::Config::new()
                    .start_kind(StartKind::Unanchored)
                    .dfa_size_limit(Some(DFA_BYTES))
                    .determinize_size_limit(Some(2 * DFA_BYTES)),
            )
            .build(&source);
        if let Ok(dfa) = dfa {
            return Ok(Self::Dfa(Box::new(dfa)));
        }
        let config = meta::Config::new().nfa_size_limit(Some(COMPILED_PATTERN_BYTES)).dfa(false);
        let regex = meta::Builder::new().syntax(syntax).configure(config).build(&source);
        regex.map(Self::Linear).map_err(|_| too_large())
    }

    fn is_match(&self, text: &str) -> bool {
        if text.is_ascii() {
            return self.search(text);
        }
        let mut units = Scratch::new();
        text.encode_utf16().for_each(|unit| units.push(stand_in(unit)));
        self.search(units.as_str())
    }

    fn search(&self, text: &str) -> bool {
        match self {
            Self::Dfa(dfa) => {
                matches!(dfa.try_search_fwd(&Input::new(text).earliest(true)), Ok(Some(_)))
            }
            Self::Linear(regex) => regex.is_match(text),
            Self::Backtracking(regex) => {
                text.len() <= BACKTRACKING_TEXT_BYTES && regex.is_match(text).unwrap_or(false)
            }
        }
    }
}
