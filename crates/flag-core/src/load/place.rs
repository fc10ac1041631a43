//! Places within a definition. They cost nothing until a diagnostic needs one.

use std::fmt;

use compact_str::CompactString;

use crate::json::raw;

/// The way down to the value being compiled, linked through the stack.
#[derive(Clone, Copy)]
pub(crate) enum At<'a> {
    Root,
    Key(&'a At<'a>, &'a str),
    Index(&'a At<'a>, usize),
}

impl At<'_> {
    pub(crate) fn key<'a>(&'a self, name: &'a str) -> At<'a> {
        At::Key(self, name)
    }

    pub(crate) fn index(&self, index: usize) -> At<'_> {
        At::Index(self, index)
    }

    pub(crate) fn place(mut self) -> Place {
        let mut pointer = CompactString::default();
        loop {
            self = match self {
                At::Root => return Place::Pointer(pointer),
                At::Key(parent, name) => {
                    pointer.insert_str(0, &name.replace('~', "~0").replace('/', "~1"));
                    *parent
                }
                At::Index(parent, index) => {
                    pointer.insert_str(0, itoa::Buffer::new().format(index));
                    *parent
                }
            };
            pointer.insert(0, '/');
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Place {
    /// A JSON Pointer (RFC 6901) from the top of the definition.
    Pointer(CompactString),
    /// A line of the definition, counted from 0, as the JSON parser reported it.
    Line(usize),
}

impl Place {
    /// How many lines into `source` the place is.
    pub(crate) fn lines_into(&self, source: &str) -> usize {
        let pointer = match self {
            Self::Pointer(pointer) => pointer,
            Self::Line(line) => return *line,
        };
        let mut part = source;
        for name in pointer.split('/').skip(1) {
            let item = || raw::items(part)?.get(name.parse::<usize>().ok()?).copied();
            let name = name.replace("~1", "/").replace("~0", "~");
            let Some(inner) = raw::member(part, &name).or_else(item) else { break };
            part = inner.get();
        }
        raw::offset(source, part).and_then(|end| source.get(..end)).map_or(0, raw::count_lines)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pointer(pointer) => f.write_str(pointer),
            Self::Line(_) => Ok(()),
        }
    }
}
