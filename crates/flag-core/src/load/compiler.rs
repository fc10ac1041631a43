//! What the formats share while they compile: diagnostics, references and caches.

use std::sync::Arc;

use super::diagnostic::Note;
use super::error::cause;
use super::place::{At, Place};
use crate::matching::Map;
use crate::matching::path::Path;
#[cfg(feature = "patterns")]
use crate::matching::pattern::Pattern;
use crate::set::entry::{Annotations, Entry, Kind, Link, Reference};
use crate::vendor::{self, Body};
use crate::{Format, Problem, Value};

/// One definition gets no more diagnostics than this.
pub(crate) const MAX_NOTES: usize = 20;

pub(crate) struct Compiler {
    pub(crate) format: Format,
    /// Which environment's state to read from a documented feat flag.
    pub(crate) environment: Option<String>,
    /// That of a GrowthBook rule that states none.
    pub(crate) hash_version: u8,
    annotations: Annotations,
    /// Flat names, then dotted paths.
    paths: [Map<String, Arc<Path>>; 2],
    #[cfg(feature = "patterns")]
    patterns: Patterns,
}

impl Compiler {
    pub(crate) fn new(format: Format, hash_version: u8) -> Self {
        Self {
            format,
            hash_version,
            environment: None,
            annotations: Annotations::default(),
            paths: Default::default(),
            #[cfg(feature = "patterns")]
            patterns: Patterns::default(),
        }
    }

    /// Compiles a definition. One that cannot be read becomes [`Body::Malformed`].
    pub(crate) fn compile(&mut self, kind: Kind, key: &str, source: &str) -> Entry {
        let source = &*crate::json::lenient::mend(source);
        let body = vendor::compile(kind, key, source, self).unwrap_or_else(|error| {
            let place = Place::Line(error.line().saturating_sub(1));
            let note = Note { problem: Problem::Malformed, place, message: cause(&error) };
            self.annotations = Annotations { notes: vec![note], links: Vec::new() };
            Body::Malformed
        });
        Entry::new(key, source, body, std::mem::take(&mut self.annotations))
    }

    pub(crate) fn report(&mut self, problem: Problem, at: At<'_>, message: impl Into<String>) {
        if self.annotations.notes.len() < MAX_NOTES {
            let note = Note { problem, place: at.place(), message: message.into() };
            self.annotations.notes.push(note);
        }
    }

    /// The items of a `values` member that `parse` can read. Each of the others gets a diagnostic.
    pub(crate) fn operands<T>(
        &mut self,
        values: &[Value],
        expected: &str,
        parse: impl Fn(&Value) -> Option<T>,
        at: At<'_>,
    ) -> Box<[T]> {
        let operands = values.iter().enumerate().filter_map(|(index, value)| {
            parse(value).or_else(|| {
                let message = format!("{value} is not {expected}, so it matches nothing");
                self.report(Problem::Malformed, at.key("values").index(index), message);
                None
            })
        });
        operands.collect()
    }

    /// Records that the definition depends on another, which need not exist.
    pub(crate) fn refer(&mut self, kind: Kind, key: &str, at: At<'_>) -> Reference {
        self.annotations.links.push(Link { kind, key: key.into(), place: at.place() });
        Reference::new(key)
    }

    /// An attribute name, in which a dot is an ordinary character.
    pub(crate) fn attribute(&mut self, name: &str, identity: &str) -> Arc<Path> {
        let path = self.paths[0].entry_ref(name);
        Arc::clone(path.or_insert_with(|| Arc::new(Path::flat(name, identity))))
    }

    pub(crate) fn path(&mut self, dotted: &str, identity: &str) -> Arc<Path> {
        let path = self.paths[1].entry_ref(dotted);
        Arc::clone(path.or_insert_with(|| Arc::new(Path::dotted(dotted, identity))))
    }

    /// Compiles a pattern once per document, or reports why it cannot be.
    #[cfg(feature = "patterns")]
    pub(crate) fn pattern(
        &mut self,
        source: &str,
        ignore_case: bool,
        at: At<'_>,
    ) -> Option<Arc<Pattern>> {
        let compiled = self.patterns.get(source, ignore_case);
        compiled.map_err(|why| self.invalid_pattern(source, &why, at)).ok()
    }

    pub(crate) fn invalid_pattern(&mut self, source: &str, why: &str, at: At<'_>) {
        let shown: String = source.chars().take(60).collect();
        self.report(
            Problem::InvalidPattern,
            at,
            format!("the pattern {shown:?} is invalid: {why}"),
        );
    }
}

#[cfg(feature = "patterns")]
#[derive(Default)]
struct Patterns {
    /// Case-sensitive, then not.
    compiled: [Map<String, Result<Arc<Pattern>, String>>; 2],
    spent: usize,
}

#[cfg(feature = "patterns")]
impl Patterns {
    fn get(&mut self, source: &str, ignore_case: bool) -> Result<Arc<Pattern>, String> {
        use crate::limits::{COMPILED_PATTERN_BYTES, DOCUMENT_PATTERN_BYTES};

        if let Some(literal) = Pattern::plain(source).filter(|_| !ignore_case) {
            return Ok(Arc::new(literal));
        }
        let entry = self.compiled[usize::from(ignore_case)].entry_ref(source);
        let compiled = entry.or_insert_with(|| {
            if self.spent > DOCUMENT_PATTERN_BYTES {
                return Err(format!(
                    "the document's patterns are past their limit of {DOCUMENT_PATTERN_BYTES} bytes"
                ));
            }
            let pattern = Pattern::new(source, ignore_case);
            // A refusal can take as long to reach as the largest pattern takes to build.
            self.spent += pattern.as_ref().map_or(COMPILED_PATTERN_BYTES / 8, Pattern::weight);
            pattern.map(Arc::new)
        });
        compiled.clone()
    }
}
