use std::fmt;
use std::sync::Arc;

use serde_json::value::RawValue;

use super::entry::{Entry, Kind};
use super::table::Slot;
use crate::load::compiler::Compiler;
use crate::vendor::Body;
use crate::{Flag, FlagSet, Format, ParseError, ParseErrorKind, Problem, Value};

/// Builds a [`FlagSet`] that differs from another in a few definitions and shares the rest.
///
/// ```
/// use flag_core::{Context, FlagSet};
///
/// let old = FlagSet::parse(br#"{"a": {"defaultValue": 1}, "b": {"defaultValue": 2}}"#)?;
/// let mut editor = old.edit();
/// editor.set_flag("a", r#"{"defaultValue": 10}"#)?;
/// editor.remove_flag("b");
/// let new = editor.finish();
///
/// assert_eq!(*new.evaluate("a", &Context::default()).value(), 10);
/// assert_eq!((old.len(), new.len()), (2, 1));
/// # Ok::<(), flag_core::ParseError>(())
/// ```
pub struct Editor {
    set: FlagSet,
    compiler: Compiler,
}

impl FlagSet {
    /// Starts a changed copy of the set.
    pub fn edit(&self) -> Editor {
        let mut set = FlagSet::new(Arc::clone(&self.header), self.tables.clone());
        set.pattern_bytes = self.pattern_bytes;
        Editor { set, compiler: self.compiler() }
    }

    fn compiler(&self) -> Compiler {
        let mut compiler = Compiler::new(self.format(), self.header.hash_version);
        compiler.environment.clone_from(&self.header.environment);
        compiler
    }

    /// Compiles all the definitions that have patterns together, so that one limit covers them.
    #[cold]
    fn compile_patterns_again(&mut self) {
        let mut compiler = self.compiler();
        for kind in Kind::ALL {
            for Slot { entry, line } in self.tables.get(kind).clone().sorted() {
                let was_refused =
                    entry.notes().iter().any(|it| it.problem == Problem::InvalidPattern);
                if entry.pattern_bytes > 0 || was_refused {
                    let entry = compiler.compile(kind, &entry.key, &entry.source);
                    self.tables.get_mut(kind).insert(Arc::new(entry), line.map(usize::from));
                }
            }
        }
        self.pattern_bytes = compiler.most_pattern_bytes();
    }
}

impl Editor {
    /// Adds or replaces a flag, given its JSON in the set's format. On an error nothing changes.
    pub fn set_flag(&mut self, key: &str, definition: &str) -> Result<(), ParseError> {
        self.set(Kind::Flag, key, definition)
    }

    /// Takes a flag over from another set of the same format, without compiling it again.
    pub fn copy_flag(&mut self, flag: Flag<'_>) {
        self.insert(Kind::Flag, Arc::clone(&flag.slot.entry));
    }

    /// Removes a flag, and says whether it was there.
    pub fn remove_flag(&mut self, key: &str) -> bool {
        self.set.tables.get_mut(Kind::Flag).remove(key)
    }

    /// Adds or replaces a feat segment or a GrowthBook saved group. On an error nothing changes.
    pub fn set_segment(&mut self, key: &str, definition: &str) -> Result<(), ParseError> {
        self.set(self.segment_kind(), key, definition)
    }

    /// Removes a feat segment or a GrowthBook saved group, and says whether it was there.
    pub fn remove_segment(&mut self, key: &str) -> bool {
        let kind = self.segment_kind();
        self.set.tables.get_mut(kind).remove(key)
    }

    /// Sets what [`FlagSet::revision`] gives.
    pub fn set_revision(&mut self, revision: u64) {
        Arc::make_mut(&mut self.set.header).revision = Some(revision);
    }

    /// Gives a new value to a top-level member that bears on no answer, such as feat's `etag`. It
    /// does nothing unless the document had such a member.
    pub fn replace_member(&mut self, name: &str, value: &Value) {
        if let Some(json) = Arc::make_mut(&mut self.set.header).other_members.get_mut(name) {
            *json = value.to_string();
        }
    }

    /// The new set.
    pub fn finish(self) -> FlagSet {
        let mut set = self.set;
        if set.is_near_pattern_limit() {
            drop(self.compiler);
            set.compile_patterns_again();
        }
        set
    }

    fn insert(&mut self, kind: Kind, entry: Arc<Entry>) {
        self.set.pattern_bytes =
            self.set.pattern_bytes.saturating_add(entry.pattern_bytes as usize);
        self.set.tables.get_mut(kind).insert(entry, None);
    }

    fn segment_kind(&self) -> Kind {
        if self.set.format() == Format::GrowthBook { Kind::SavedGroup } else { Kind::Segment }
    }

    fn set(&mut self, kind: Kind, key: &str, definition: &str) -> Result<(), ParseError> {
        let source: &RawValue =
            serde_json::from_str(definition).map_err(|error| ParseError::syntax(&error))?;
        let entry = self.compiler.compile(kind, key, source.get());
        if let Body::Malformed = entry.body {
            let why = entry.notes().first().map_or("its format is off", |note| &note.message);
            let message = format!("the {kind} {key:?} is malformed: {why}");
            return Err(ParseError::new(ParseErrorKind::Malformed, message));
        }
        self.insert(kind, Arc::new(entry));
        Ok(())
    }
}

impl fmt::Debug for Editor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Editor").field("set", &self.set).finish_non_exhaustive()
    }
}
