//! From the bytes of a document to a [`FlagSet`].

pub(crate) mod compiler;
pub(crate) mod decode;
pub(crate) mod diagnostic;
pub(crate) mod error;
mod mistakes;
pub(crate) mod options;
#[cfg(feature = "patterns")]
mod patterns;
pub(crate) mod place;
pub(crate) mod reach;
pub(crate) mod repair;
pub(crate) mod root;
pub(crate) mod syntax;

use std::ops::Range;
use std::sync::Arc;

use self::compiler::Compiler;
use self::root::Root;
use crate::json::raw::{self, Members, Raw};
use crate::json::wire::Text;
use crate::set::entry::Kind;
use crate::set::{Header, Tables};
use crate::vendor::Body;
use crate::{
    Diagnostic, FlagSet, ParseError, ParseErrorKind, ParseOptions, Problem, decode_text, vendor,
};

/// A document full of stray items gets no more diagnostics for them than this.
const MAX_STRAYS: usize = 100;

pub(crate) fn parse(
    bytes: &[u8],
    options: &ParseOptions,
    previous: Option<&FlagSet>,
) -> Result<FlagSet, ParseError> {
    if bytes.len() > options.max_bytes {
        let message =
            format!("the document is larger than the limit of {} bytes", options.max_bytes);
        return Err(ParseError::new(ParseErrorKind::TooLarge, message));
    }
    let text = decode_text(bytes)?;
    if text.trim_start().is_empty() {
        return Err(ParseError::new(ParseErrorKind::Syntax, "the document is empty"));
    }
    // Whatever else is wrong with a text that is not JSON, that is the cause.
    let read = |text| {
        load(text, options, previous).map_err(|error| syntax::check(text).err().unwrap_or(error))
    };
    match read(&text) {
        Err(error) if options.lenient && error.kind() == ParseErrorKind::Syntax => {
            read(&crate::json::lenient::relax_json(&text))
        }
        result => result,
    }
}

fn load(
    text: &str,
    options: &ParseOptions,
    previous: Option<&FlagSet>,
) -> Result<FlagSet, ParseError> {
    let root = Root::split(text);
    let format = root.format(options.format)?;
    let mut loader = Loader {
        text,
        options,
        header: Header::new(format, options),
        compiler: Compiler::new(format, options.default_hash_version),
        tables: Tables::default(),
        previous: previous.filter(|it| {
            it.format() == format && it.header.hash_version == options.default_hash_version
        }),
        cursor: (0, 1),
        one_line: memchr::memchr(b'\n', text.trim_end().as_bytes()).is_none(),
        parsed: Vec::new(),
        shares_patterns: false,
    };
    vendor::read(format, &root, &mut loader)?;
    syntax::check_rest(text, loader.parsed)?;
    loader.header.environment = loader.compiler.environment.take();
    let mut set = FlagSet::new(Arc::new(loader.header), loader.tables);
    set.pattern_bytes = loader.compiler.most_pattern_bytes();
    if let Some(previous) = loader.previous.filter(|_| loader.shares_patterns) {
        set.pattern_bytes += previous.pattern_bytes;
    }
    if loader.shares_patterns && set.is_near_pattern_limit() {
        // What a document gives must not depend on the documents before it.
        drop((set, loader.compiler));
        return load(text, options, None);
    }
    Ok(set)
}

/// Collects the definitions that a format finds in its document.
pub(crate) struct Loader<'a> {
    pub(crate) text: &'a str,
    pub(crate) options: &'a ParseOptions,
    pub(crate) header: Header,
    pub(crate) compiler: Compiler,
    tables: Tables,
    pub(crate) previous: Option<&'a FlagSet>,
    /// An offset and its line, so that numbering lines takes one pass.
    cursor: (usize, usize),
    one_line: bool,
    /// The parts of the text that are known to be JSON.
    parsed: Vec<Range<usize>>,
    /// Whether a definition that has patterns was taken over from `previous`.
    shares_patterns: bool,
}

impl Loader<'_> {
    /// Adds the members of an object, each under its name.
    pub(crate) fn add_map(&mut self, kind: Kind, members: &Members<'_>) {
        self.tables.get_mut(kind).reserve(members.all.len());
        self.parsed.reserve(members.all.len());
        for (key, source) in &members.all {
            self.add(kind, key, source.get());
        }
    }

    /// Adds the items of an array, each under its `key` member.
    pub(crate) fn add_list(&mut self, kind: Kind, items: &[Raw<'_>]) {
        self.tables.get_mut(kind).reserve(items.len());
        for item in items {
            match Members::of(item.get()).and_then(|members| members.parse::<Text>("key")) {
                Some(key) => self.add(kind, &key, item.get()),
                None => self.stray(Problem::Malformed, item.get(), format!("a {kind} has no key")),
            }
        }
    }

    /// Adds an object or an array of definitions.
    pub(crate) fn add_all<'r>(&mut self, kind: Kind, root: &Root<'r>, definitions: Raw<'r>) {
        if let Some(members) = root.inside(definitions) {
            self.add_map(kind, &members);
        } else if let Some(items) = raw::items(definitions.get()) {
            self.add_list(kind, &items);
        } else {
            let message = format!("expected an object or array of {kind}s");
            self.stray(Problem::Malformed, definitions.get(), message);
        }
    }

    pub(crate) fn add(&mut self, kind: Kind, key: &str, source: &str) {
        let unchanged = self
            .previous
            .filter(|previous| previous.header.environment == self.compiler.environment)
            .and_then(|previous| previous.tables.get(kind).slot(key))
            .filter(|slot| *slot.entry.source == *source && slot.entry.notes().is_empty());
        let entry = match unchanged {
            Some(slot) => {
                self.shares_patterns |= slot.entry.pattern_bytes > 0;
                Arc::clone(&slot.entry)
            }
            None => Arc::new(self.compiler.compile(kind, key, source)),
        };
        if let Some(start) = raw::offset(self.text, source)
            && !matches!(entry.body, Body::Malformed)
        {
            self.parsed.push(start..start + source.len());
        }
        let line = self.line(source);
        if self.tables.get_mut(kind).insert(entry, line) {
            self.stray(Problem::Duplicate, source, format!("the {kind} {key:?} is defined again"));
        }
    }

    /// Keeps the top-level members that are not `known`, to write them again.
    #[cfg(any(feature = "growthbook", feature = "sentry", feature = "feat"))]
    pub(crate) fn keep_other_members(&mut self, root: &Root<'_>, known: &[&str]) {
        let Root::Object(members) = root else { return };
        let others = members.all.iter().filter(|(name, _)| !known.contains(&&**name));
        let others: Vec<_> = others.collect();
        // A member can look like another format's, and a stored document is read with none stated.
        if others.is_empty() || root.format(None).ok() != Some(self.header.format) {
            return;
        }
        for (name, value) in others {
            self.header.other_members.insert(String::from(&**name), value.get().to_owned());
        }
    }

    /// Reports a problem that belongs to the document and not to one definition.
    pub(crate) fn stray(&mut self, problem: Problem, source: &str, message: String) {
        if self.header.diagnostics.len() < MAX_STRAYS {
            let line = self.line(source);
            self.header.diagnostics.push(Diagnostic::of_document(problem, message, line));
        }
    }

    /// The line on which `part` starts; none for decrypted text.
    fn line(&mut self, part: &str) -> Option<usize> {
        let offset = raw::offset(self.text, part)?;
        if self.one_line {
            return Some(1);
        }
        let (from, line) = if offset < self.cursor.0 { (0, 1) } else { self.cursor };
        self.cursor = (offset, line + raw::count_lines(self.text.get(from..offset)?));
        Some(self.cursor.1)
    }
}
