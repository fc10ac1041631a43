//! What the formats share while they compile: diagnostics, references and caches.

use std::mem::take;
use std::sync::Arc;

use super::diagnostic::Note;
use super::error::cause;
#[cfg(feature = "patterns")]
use super::patterns::Patterns;
use super::place::{At, Place};
use crate::matching::Map;
use crate::matching::path::Path;

use crate::set::entry::{Annotations, Entry, Kind, Link, Reference};
use crate::vendor::{self, Body};
use crate::{Format, Problem, Value};

/// One definition gets no more diagnostics than this.
pub(crate) const MAX_NOTES: usize = 20;

pub(crate) struct Compiler {
    pub(crate) format: Format,
    /// Which environment's state to read from a documented feat flag.
    pub(crate) environment: Option<String>,
    /// The kinds of context that a feat datafile declares, if it declares any.
    pub(crate) context_kinds: Vec<String>,
    /// That of a GrowthBook rule that states none.
    pub(crate) hash_version: u8,
    /// These two belong to the definition that is being compiled.
    annotations: Annotations,
    pattern_bytes: usize,
    /// Flat names, then dotted paths.
    paths: [Map<String, Arc<Path>>; 2],
    #[cfg(feature = "patterns")]
    pub(super) patterns: Patterns,
}

impl Compiler {
    pub(crate) fn new(format: Format, hash_version: u8) -> Self {
        Self {
            format,
            hash_version,
            environment: None,
            context_kinds: Vec::new(),
            annotations: Annotations::default(),
            pattern_bytes: 0,
            paths: Default::default(),
            #[cfg(feature = "patterns")]
            patterns: Patterns::default(),
        }
    }

    /// Compiles a definition. One that cannot be read becomes [`Body::Malformed`].
    pub(crate) fn compile(&mut self, kind: Kind, key: &str, source: &str) -> Entry {
        let source = &*crate::json::lenient::mend(source);
        let compiled = vendor::compile(kind, key, source, self)
            .or_else(|error| self.compile_repaired(kind, key, source, &error).ok_or(error));
        let body = compiled.unwrap_or_else(|error| {
            let place = Place::Line(error.line().saturating_sub(1));
            let note = Note { problem: Problem::Malformed, place, message: cause(&error) };
            self.annotations = Annotations { notes: vec![note], links: Vec::new() };
            Body::Malformed
        });
        let mut entry = Entry::new(key, source, body, take(&mut self.annotations));
        entry.pattern_bytes = take(&mut self.pattern_bytes).try_into().unwrap_or(u32::MAX);
        entry
    }

    pub(super) fn count_pattern(&mut self, bytes: usize) {
        self.pattern_bytes = self.pattern_bytes.saturating_add(bytes);
    }

    /// The most memory that all the patterns that it has compiled can come to take.
    pub(crate) fn most_pattern_bytes(&self) -> usize {
        #[cfg(feature = "patterns")]
        return self.patterns.most_bytes();
        #[cfg(not(feature = "patterns"))]
        0
    }

    /// Compiles a definition whose members are not all of the usual type, as its vendor reads it.
    #[cold]
    fn compile_repaired(
        &mut self,
        kind: Kind,
        key: &str,
        source: &str,
        error: &serde_json::Error,
    ) -> Option<Body> {
        self.annotations = Annotations::default();
        // Of a member that is there twice, this keeps the last.
        let mut definition: Value = serde_json::from_str(source).ok().filter(Value::is_object)?;
        if let Some(member) = cause(error).strip_prefix("duplicate field ") {
            let place = Place::Line(error.line().saturating_sub(1));
            let message = format!("the member {member} is there twice, and the last counts");
            self.annotations.notes.push(Note { problem: Problem::OddMember, place, message });
        }
        vendor::repair(kind, &mut definition, self);
        vendor::compile(kind, key, &definition.to_string(), self).ok()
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
}
