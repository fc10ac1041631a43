//! A file of users, as JSON lines, a JSON array, CSV or TSV, read in constant memory.

mod cells;
mod objects;
mod table;
mod text;

use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context as _, Result};
use flag_sdk::Context;

use self::objects::Objects;
use self::table::Table;
use self::text::Text;

pub(crate) struct Contexts {
    name: String,
    rows: Rows,
    base: Context,
    is_file: bool,
    /// A second name for `targetingKey`.
    key_alias: Option<String>,
}

enum Rows {
    Objects(Box<Objects>),
    Table(Box<Table>),
}

impl Contexts {
    /// `base` holds the attributes that apply where a user has none of that name. `is_read`
    /// tells whether any rule reads an attribute.
    pub(crate) fn open(path: &Path, base: Context, is_read: impl Fn(&str) -> bool) -> Result<Self> {
        let mut contexts = Self::new(super::name(path), super::open(path)?, base, path.is_file())?;
        if let Rows::Table(table) = &mut contexts.rows {
            table.watch_for_thousands(&is_read);
            // Rules can use a name such as `targeting_key` for an attribute of their own.
            contexts.key_alias = table.key_spelling().filter(|name| is_read(name)).cloned();
        }
        Ok(contexts)
    }

    pub(crate) fn new(
        name: String,
        source: Box<dyn Read>,
        base: Context,
        is_file: bool,
    ) -> Result<Self> {
        let rows = Rows::new(source).with_context(|| name.clone())?;
        Ok(Self { name, rows, base, is_file, key_alias: None })
    }

    /// The next context and its line number.
    pub(crate) fn next(&mut self) -> Result<Option<(usize, Context)>> {
        let (context, line) = match &mut self.rows {
            Rows::Objects(it) => (it.next(), it.start),
            Rows::Table(it) => (it.next(&self.name), it.line),
        };
        let Some(mut context) = context.with_context(|| format!("{}: line {line}", self.name))?
        else {
            return Ok(None);
        };
        if let Some(alias) = &self.key_alias
            && let Some(key) = context.get(cells::TARGETING_KEY).cloned()
        {
            context.set(alias, key);
        }
        for (name, value) in self.base.iter() {
            if context.get(name).is_none() {
                context.set(name, value.clone());
            }
        }
        Ok(Some((line, context)))
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn bytes_read(&self) -> u64 {
        match &self.rows {
            Rows::Objects(it) => it.text.get_ref().bytes_read,
            Rows::Table(it) => it.text().bytes_read,
        }
    }

    /// Whether the next context may have to be waited for, so that results should go out now.
    pub(crate) fn may_wait(&self) -> bool {
        !self.is_file
    }
}

impl Rows {
    fn new(source: Box<dyn Read>) -> Result<Self> {
        let (mut text, mut line) = (BufReader::new(Text::new(source)?), 1);
        loop {
            match text.fill_buf().with_context(|| format!("line {line}"))?.first() {
                Some(byte @ (b' ' | b'\n')) => line += usize::from(*byte == b'\n'),
                Some(b'`') => {
                    line += text.skip_until(b'\n')?.min(1);
                    continue;
                }
                Some(b'{' | b'[' | b'/') | None => {
                    return Ok(Self::Objects(Objects::new(text, line).into()));
                }
                Some(_) => return Table::new(text, line).map(Box::new).map(Self::Table),
            }
            text.consume(1);
        }
    }
}
