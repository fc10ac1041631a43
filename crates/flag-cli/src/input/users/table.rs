//! CSV and TSV, as spreadsheets save them.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Chain, Cursor, Read, Take};

use anyhow::{Context as _, Result, bail, ensure};
use csv::{Reader, ReaderBuilder, StringRecord};
use flag_sdk::flag_core::limits;
use flag_sdk::{Context, Value};

use super::cells::{self, TARGETING_KEY, is_targeting_key};
use super::text::Text;

const DELIMITERS: [u8; 3] = *b",;\t";
/// A row with one of these is the header, whatever is above it.
const IDENTITIES: [&str; 5] = ["id", TARGETING_KEY, "userkey", "userId", "user.key"];
/// How many lines with text can come before the header is known.
const LOOK_AHEAD: usize = 12;
const LONGEST: u64 = limits::DOCUMENT_BYTES as u64;

type Source = Take<Chain<Cursor<String>, BufReader<Text>>>;

pub(super) struct Table {
    reader: Reader<Source>,
    /// The attributes in which a number such as `1.234` is warned of.
    can_have_thousands: HashSet<String>,
    delimiter: u8,
    /// The header as it is written, and the attribute that each column stands for.
    header: Vec<String>,
    names: Vec<String>,
    /// The line of the last row, and that of the header.
    pub(super) line: usize,
    first: usize,
    warned: HashSet<usize>,
    doubts: HashSet<&'static str>,
}

fn reader<R: Read>(delimiter: u8, source: R) -> Reader<R> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(source)
}

/// A line's cells, without the empty ones at its end.
fn cells(line: &str, delimiter: u8) -> Vec<String> {
    let record = reader(delimiter, line.as_bytes()).into_records().next().and_then(Result::ok);
    let mut cells: Vec<_> = record.iter().flatten().map(|cell| cell.trim().to_owned()).collect();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

fn is_blank(line: &str) -> bool {
    line.starts_with("```") || line.chars().all(|it| it.is_whitespace() || ",;\"".contains(it))
}

/// The position of the header among `lines`, and its delimiter.
fn find_header(lines: &[String], first: usize) -> Result<(usize, u8)> {
    let filled: Vec<_> = lines.iter().enumerate().filter(|(_, line)| !is_blank(line)).collect();
    if let Some(((at, _), delimiter)) =
        filled.last().and_then(|last| Some((last, names_identity(last.1)?)))
    {
        return Ok((*at, delimiter));
    }
    for (index, (at, line)) in filled.iter().enumerate() {
        let fits = |delimiter: &u8| {
            let (width, widths) =
                (cells(line, *delimiter).len(), filled[index + 1..].iter().map(|it| it.1));
            let is_split = |line: &String| line.contains(char::from(*delimiter));
            width > 1
                && widths
                    .take(1)
                    .all(|next| is_split(next) && cells(next, *delimiter).len() <= width)
        };
        match DELIMITERS.into_iter().filter(fits).collect::<Vec<_>>()[..] {
            [] => {}
            [delimiter] if index == 0 || index + 1 < filled.len() => return Ok((*at, delimiter)),
            [_] => break,
            _ => bail!(
                "line {}: more than one of `,`, `;` and tab could separate the columns; quote the cells",
                first + at
            ),
        }
    }
    let one_column = filled.iter().all(|(_, line)| {
        DELIMITERS.iter().all(|it| cells(line, *it).len() == 1 || line.starts_with('"'))
    });
    match filled.first() {
        Some((at, line)) if one_column && !line.starts_with('<') => Ok((*at, b',')),
        _ => bail!(
            "line {first}: expected JSON objects, or a header with as many columns as the row below it"
        ),
    }
}

fn names_identity(line: &str) -> Option<u8> {
    let is_identity = |cell: &String| IDENTITIES.contains(&&**cell) || is_targeting_key(cell);
    let has_identity = |delimiter: &u8| cells(line, *delimiter).iter().any(is_identity);
    DELIMITERS
        .into_iter()
        .rev()
        .filter(has_identity)
        .max_by_key(|it| (cells(line, *it).len(), line.contains(char::from(*it))))
}

/// A column that spells `targetingKey` gets that name. Of two such columns, neither is chosen.
fn attribute_names(header: &[String]) -> Vec<String> {
    let mut names = header.to_vec();
    let mut keys = names.iter_mut().filter(|name| is_targeting_key(name));
    if let (Some(only), None) = (keys.next(), keys.next()) {
        TARGETING_KEY.clone_into(only);
    }
    names
}

impl Table {
    /// `first` is the number of the text's first line.
    pub(super) fn new(mut text: BufReader<Text>, first: usize) -> Result<Self> {
        let (mut lines, mut filled, mut size) = (Vec::<String>::new(), 0, 0);
        while filled < LOOK_AHEAD && lines.last().is_none_or(|line| names_identity(line).is_none())
        {
            let mut line = String::new();
            if text
                .by_ref()
                .take(LONGEST)
                .read_line(&mut line)
                .with_context(|| format!("line {}", first + lines.len()))?
                == 0
            {
                break;
            }
            size += line.len() as u64;
            ensure!(size < LONGEST, "no header within the limit of {LONGEST} bytes");
            filled += usize::from(!is_blank(&line));
            lines.push(line);
        }
        let (at, delimiter) = find_header(&lines, first)?;
        let (header, first) = (cells(&lines[at], delimiter), first + at);
        let (names, mut seen) = (attribute_names(&header), HashSet::new());
        if let Some(name) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
            bail!("line {first}: two columns have the name {name:?}");
        }
        if let Some(cell) =
            names.iter().find(|name| name.parse::<u64>().is_ok() || name.contains(['@', '{']))
        {
            bail!(
                "line {first}: {cell:?} looks like a value; put a header of attribute names above the users"
            );
        }
        let source = Cursor::new(lines[at + 1..].concat()).chain(text).take(LONGEST);
        Ok(Self {
            reader: reader(delimiter, source),
            can_have_thousands: HashSet::new(),
            delimiter,
            header,
            names,
            line: first,
            first,
            warned: HashSet::new(),
            doubts: HashSet::new(),
        })
    }

    pub(super) fn text(&self) -> &Text {
        self.reader.get_ref().get_ref().get_ref().1.get_ref()
    }

    /// Warns of numbers such as `1.234` in the columns that the rules read.
    pub(super) fn watch_for_thousands(&mut self, is_read: impl Fn(&str) -> bool) {
        // Where a point separates thousands, a comma starts a fraction and separates no columns.
        let has_commas = self.delimiter == b',' && self.names.len() > 1;
        if !has_commas {
            self.can_have_thousands = self.names.iter().filter(|it| is_read(it)).cloned().collect();
        }
    }

    fn cell_doubt(&self, name: &str, cell: &str, value: &Value) -> Option<&'static str> {
        if cells::is_formatted_number(cell) {
            Some("is read as text; write a number plainly, as 1234.5")
        } else if value.is_number()
            && cells::can_be_thousands(cell)
            && self.can_have_thousands.contains(name)
        {
            Some(
                "is read as a fraction; write thousands without a point, or give the users as JSON",
            )
        } else {
            None
        }
    }

    /// How the header spells `targetingKey`, if it does so in another way.
    pub(super) fn key_spelling(&self) -> Option<&String> {
        self.header.iter().zip(&self.names).find(|(written, read)| written != read).map(|it| it.0)
    }

    pub(super) fn next(&mut self, file: &str) -> Result<Option<Context>> {
        let mut row = StringRecord::new();
        loop {
            self.reader.get_mut().set_limit(LONGEST);
            self.line = self.first + self.reader.position().line() as usize;
            if !self.reader.read_record(&mut row)? {
                return Ok(None);
            }
            // The reader's own number for a row is that of the empty lines before it.
            let (after, within) =
                (self.reader.position().line() as usize, row.as_slice().matches('\n').count());
            self.line = self.line.max((self.first + after).saturating_sub(within + 1));
            ensure!(
                self.reader.get_ref().limit() > 0,
                "the row is longer than the limit of {LONGEST} bytes"
            );
            let is_open = row.iter().next_back().is_some_and(|it| it.ends_with('\n'))
                || within > 0 && row.len() < self.names.len();
            ensure!(!is_open, "a quote is not closed");
            row.trim();
            let repeats_header = row.iter().take(self.names.len()).eq(&self.header);
            if !row.as_slice().is_empty() && !repeats_header && row.as_slice() != "```" {
                return self.context(&row, file).map(Some);
            }
        }
    }

    /// Why a row may not be the user that its author meant.
    fn doubt(&self, row: &StringRecord) -> Option<&'static str> {
        let is_identity = |name: &String| IDENTITIES.iter().any(|it| it.eq_ignore_ascii_case(name));
        let column = self.names.iter().position(is_identity)?;
        Some(match row.get(column).unwrap_or_default() {
            _ if !IDENTITIES.contains(&&*self.names[column]) => {
                "the id's column has a name in another letter case than flags use"
            }
            id if id.is_empty() || id.starts_with(['(', '[']) => {
                "this row has no id, and is read as a user"
            }
            id if id.eq_ignore_ascii_case("total") => {
                "this looks like a row of totals, and is read as a user"
            }
            _ => return None,
        })
    }

    fn context(&mut self, row: &StringRecord, file: &str) -> Result<Context> {
        let mut context = Context::default();
        if let Some(doubt) = self.doubt(row)
            && self.doubts.insert(doubt)
        {
            crate::output::complain("warning", format_args!("{file}: line {}: {doubt}", self.line));
        }
        for (column, cell) in row.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            let Some(name) = self.names.get(column) else {
                bail!(
                    "{cell:?} is past the header's {} columns; quote a cell that has the delimiter in it",
                    self.names.len()
                );
            };
            if name.is_empty() {
                continue;
            }
            let value = cells::value(cell);
            if let Some(doubt) = self.cell_doubt(name, cell, &value)
                && self.warned.insert(column)
            {
                let place = format!("{file}: line {}", self.line);
                let warning = format_args!("{place}: {cell:?} in the column {name:?} {doubt}");
                crate::output::complain("warning", warning);
            }
            crate::input::context::set(&mut context, name, value)
                .with_context(|| format!("the column {name:?}"))?;
        }
        Ok(context)
    }
}
