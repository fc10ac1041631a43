//! JSON objects, one after another or in an array.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Context as _, Result, bail, ensure};
use flag_sdk::Context;
use flag_sdk::flag_core::limits;

use super::text::Text;

pub(super) struct Objects {
    pub(super) text: BufReader<Text>,
    line: usize,
    /// The line on which the last object started.
    pub(super) start: usize,
    in_array: bool,
    has_begun: bool,
}

impl Objects {
    pub(super) fn new(text: BufReader<Text>, line: usize) -> Self {
        Self { text, line, start: line, in_array: false, has_begun: false }
    }

    fn byte(&mut self) -> Result<Option<u8>> {
        let byte = self.text.by_ref().bytes().next().transpose()?;
        self.line += usize::from(byte == Some(b'\n'));
        Ok(byte)
    }

    pub(super) fn next(&mut self) -> Result<Option<Context>> {
        loop {
            self.start = self.line;
            match self.byte()? {
                Some(b'{') => return self.object().map(Some),
                Some(b'[') if !self.has_begun => (self.in_array, self.has_begun) = (true, true),
                Some(b']') if self.in_array => self.in_array = false,
                Some(b',' | b' ' | b'\t' | b'\n') => {}
                // A comment, or a Markdown fence.
                Some(byte @ (b'/' | b'`')) if self.text.fill_buf()?.first() == Some(&byte) => {
                    while self.byte()?.is_some_and(|byte| byte != b'\n') {}
                }
                None if self.in_array => bail!("the array is not closed"),
                None => return Ok(None),
                Some(b'[') => bail!(
                    "{}: invalid context: expected a JSON object, found an array",
                    self.expected()
                ),
                Some(_) => bail!(self.expected()),
            }
        }
    }

    /// Finds the object's end, and leaves all else to the parser.
    fn object(&mut self) -> Result<Context> {
        self.has_begun = true;
        let (mut json, mut depth, mut quoted, mut escaped) = (vec![b'{'], 1, false, false);
        while depth > 0
            && let Some(byte) = self.byte()?
        {
            ensure!(
                json.len() < limits::DOCUMENT_BYTES,
                "the user is longer than the limit of {} bytes",
                limits::DOCUMENT_BYTES
            );
            match byte {
                b'\n' if quoted => break,
                b'"' if !escaped => quoted = !quoted,
                b'{' if !quoted => depth += 1,
                b'}' if !quoted => depth -= 1,
                _ => {}
            }
            escaped = byte == b'\\' && !escaped;
            json.push(byte);
        }
        crate::input::context::parse(&String::from_utf8_lossy(json.trim_ascii_end()))
            .context(self.expected())
    }

    fn expected(&self) -> &'static str {
        if self.in_array {
            "expected an array of JSON objects"
        } else {
            "expected one JSON object on each line"
        }
    }
}
