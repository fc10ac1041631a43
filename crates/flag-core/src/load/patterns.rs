//! Compiles each of a document's patterns once, within the document's limits.

use std::sync::Arc;

use super::compiler::Compiler;
use super::place::At;
use crate::Problem;
use crate::limits::{COMPILED_PATTERN_BYTES, DOCUMENT_PATTERN_BYTES};
use crate::matching::Map;
use crate::matching::pattern::{Pattern, Refusal};

/// The work that all of a document's automata may take. Patterns past it are only slower.
const AUTOMATON_WORK: usize = 64_000_000;

pub(super) struct Patterns {
    /// Case-sensitive, then not.
    compiled: [Map<String, Result<Arc<Pattern>, Refusal>>; 2],
    bytes_spent: usize,
    automaton_budget: usize,
}

impl Default for Patterns {
    fn default() -> Self {
        Self { compiled: Default::default(), bytes_spent: 0, automaton_budget: AUTOMATON_WORK }
    }
}

impl Patterns {
    fn get(&mut self, source: &str, ignore_case: bool) -> Result<Arc<Pattern>, Refusal> {
        if !ignore_case && let Some(literal) = Pattern::plain(source) {
            return Ok(Arc::new(literal));
        }
        let entry = self.compiled[usize::from(ignore_case)].entry_ref(source);
        let compiled = entry.or_insert_with(|| {
            if self.bytes_spent > DOCUMENT_PATTERN_BYTES {
                let why = format!(
                    "the document's patterns are past their limit of {DOCUMENT_PATTERN_BYTES} bytes"
                );
                return Err(Refusal::PastLimit(why));
            }
            let pattern = Pattern::new(source, ignore_case, &mut self.automaton_budget);
            self.bytes_spent += match &pattern {
                Ok(pattern) => pattern.weight(),
                Err(Refusal::Invalid(_)) => source.len(),
                // Reaching the limit can take as long as building a large pattern does.
                Err(Refusal::PastLimit(_)) => COMPILED_PATTERN_BYTES / 64,
            };
            pattern.map(Arc::new)
        });
        compiled.clone()
    }
}

impl Compiler {
    /// Compiles a pattern. An invalid one is `None`, and one past a limit has an unknown result.
    pub(crate) fn pattern(
        &mut self,
        source: &str,
        ignore_case: bool,
        at: At<'_>,
    ) -> Option<Arc<Pattern>> {
        match self.patterns.get(source, ignore_case) {
            Ok(pattern) => Some(pattern),
            Err(Refusal::Invalid(why)) => {
                self.invalid_pattern(source, why, at);
                None
            }
            Err(Refusal::PastLimit(why)) => {
                let shown = abridged(source);
                let message = format!(
                    "the result of the pattern {shown:?} is unknown, so neither it nor its negation matches: {why}"
                );
                self.report(Problem::InvalidPattern, at, message);
                Some(Arc::new(Pattern::TooLarge))
            }
        }
    }

    pub(crate) fn invalid_pattern(&mut self, source: &str, why: &str, at: At<'_>) {
        let message = format!("the pattern {:?} is invalid: {why}", abridged(source));
        self.report(Problem::InvalidPattern, at, message);
    }
}

fn abridged(source: &str) -> String {
    source.chars().take(60).collect()
}
