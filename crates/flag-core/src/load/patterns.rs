//! Compiles each of a document's patterns once, within the document's limits.

use std::sync::Arc;

use super::compiler::Compiler;
use super::place::At;
use crate::Problem;
use crate::limits::{COMPILED_PATTERN_BYTES, DOCUMENT_PATTERN_BYTES, EXPANDED_PATTERN_BYTES};
use crate::matching::Map;
use crate::matching::pattern::{Pattern, Refusal, TableRoom};

/// A document's memory for patterns is divided, so that automata never take a program's room.
const TABLE_BYTES: usize = DOCUMENT_PATTERN_BYTES / 4;
const PROGRAM_BYTES: usize = DOCUMENT_PATTERN_BYTES - TABLE_BYTES;
/// The work on automata that a load may take. Patterns past it build theirs at their first use.
const TABLE_WORK: usize = 64_000_000;
/// What a pattern that had no room counts as, since finding that out takes time.
const REFUSAL_BYTES: usize = COMPILED_PATTERN_BYTES / 64;

pub(super) struct Patterns {
    /// Case-sensitive, then not.
    compiled: [Map<String, Result<Arc<Pattern>, Refusal>>; 2],
    budget: Budget,
}

impl Default for Patterns {
    fn default() -> Self {
        let budget = Budget {
            program_bytes: 0,
            expanded_bytes: 0,
            most_table_bytes: 0,
            table_room: TableRoom::new(TABLE_BYTES),
            table_work_left: TABLE_WORK,
        };
        Self { compiled: Default::default(), budget }
    }
}

impl Patterns {
    fn get(&mut self, source: &str, ignore_case: bool) -> Result<Arc<Pattern>, Refusal> {
        if !ignore_case && let Some(literal) = Pattern::plain(source) {
            return self.budget.keep(literal);
        }
        let entry = self.compiled[usize::from(ignore_case)].entry_ref(source);
        entry.or_insert_with(|| self.budget.compile(source, ignore_case)).clone()
    }

    /// The most memory that the patterns so far can come to take.
    pub(super) fn most_bytes(&self) -> usize {
        self.budget.program_bytes + self.budget.most_table_bytes.min(TABLE_BYTES)
    }
}

/// What a document's patterns have used.
struct Budget {
    program_bytes: usize,
    /// The part of that for programs that counted groups make far larger than their text. It has a
    /// lower limit, so that a few lines of those cannot leave other flags without their patterns.
    expanded_bytes: usize,
    most_table_bytes: usize,
    table_room: TableRoom,
    table_work_left: usize,
}

impl Budget {
    fn compile(&mut self, source: &str, ignore_case: bool) -> Result<Arc<Pattern>, Refusal> {
        let in_proportion = (16 << 10) + 64 * source.len();
        let room = in_proportion.max(EXPANDED_PATTERN_BYTES.saturating_sub(self.expanded_bytes));
        let room = room.min(COMPILED_PATTERN_BYTES);
        let compiled = Pattern::new(source, ignore_case, room, &self.table_room);
        let expanded = match &compiled {
            Ok(pattern) if pattern.bytes() > in_proportion => pattern.bytes(),
            Err(Refusal::NoRoom(_)) => REFUSAL_BYTES,
            _ => 0,
        };
        self.expanded_bytes = self.expanded_bytes.saturating_add(expanded);
        self.keep(compiled?)
    }

    fn keep(&mut self, pattern: Pattern) -> Result<Arc<Pattern>, Refusal> {
        let program_bytes = self.program_bytes + pattern.bytes();
        if program_bytes > PROGRAM_BYTES {
            let why =
                format!("the document's patterns are past their limit of {PROGRAM_BYTES} bytes");
            return Err(Refusal::PastLimit(why));
        }
        self.program_bytes = program_bytes;
        self.most_table_bytes = self.most_table_bytes.saturating_add(pattern.most_table_bytes());
        pattern.prepare(&mut self.table_work_left);
        Ok(Arc::new(pattern))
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
        let why = match self.patterns.get(source, ignore_case) {
            Ok(pattern) => {
                self.count_pattern(pattern.bytes() + pattern.most_table_bytes());
                return Some(pattern);
            }
            Err(Refusal::Invalid(why)) => {
                self.invalid_pattern(source, why, at);
                return None;
            }
            Err(Refusal::PastLimit(why)) => why,
            Err(Refusal::NoRoom(room)) if room == COMPILED_PATTERN_BYTES => {
                format!("compiled, it is past the limit of {COMPILED_PATTERN_BYTES} bytes")
            }
            Err(Refusal::NoRoom(_)) => format!(
                "the document's counted groups are past their limit of {EXPANDED_PATTERN_BYTES} bytes"
            ),
        };
        let message = format!(
            "the result of the pattern {:?} is unknown, so neither it nor its negation matches: {why}",
            abridged(source)
        );
        self.report(Problem::InvalidPattern, at, message);
        Some(Arc::new(Pattern::TooLarge))
    }

    pub(crate) fn invalid_pattern(&mut self, source: &str, why: &str, at: At<'_>) {
        let message = format!("the pattern {:?} is invalid: {why}", abridged(source));
        self.report(Problem::InvalidPattern, at, message);
    }
}

fn abridged(source: &str) -> String {
    source.chars().take(60).collect()
}
