//! The lines of a text stream in UTF-8 or UTF-16, in constant memory.

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, anyhow, ensure};
use flag_sdk::flag_core::{decode_text, limits};

#[derive(Clone, Copy)]
struct Encoding {
    mark: &'static [u8],
    newline: &'static [u8],
}

const UTF_8: Encoding = Encoding { mark: b"\xef\xbb\xbf", newline: b"\n" };
const UTF_16_LE: Encoding = Encoding { mark: b"\xff\xfe", newline: b"\n\0" };
const UTF_16_BE: Encoding = Encoding { mark: b"\xfe\xff", newline: b"\0\n" };

pub(super) struct Lines {
    reader: BufReader<Box<dyn Read>>,
    encoding: Encoding,
    number: usize,
    pub(super) bytes_read: u64,
}

impl Lines {
    pub(super) fn new(mut source: Box<dyn Read>) -> Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(3).read_to_end(&mut start)?;
        let encoding = match start[..] {
            [0, 0, ..] | [0xff, 0xfe, 0] | [_, 0, 0] => {
                return Err(anyhow!("the text looks like UTF-32; save it as UTF-8"));
            }
            [0xff, 0xfe, ..] | [_, 0, ..] => UTF_16_LE,
            [0xfe, 0xff, ..] | [0, ..] => UTF_16_BE,
            _ => UTF_8,
        };
        let source = Box::new(Cursor::new(start).chain(source));
        Ok(Self {
            reader: BufReader::with_capacity(64 << 10, source),
            encoding,
            number: 0,
            bytes_read: 0,
        })
    }

    /// The number of the line last read, counted from 1.
    pub(super) fn number(&self) -> usize {
        self.number
    }

    /// Whether a whole line that is not blank has arrived already.
    pub(super) fn has_filled_line(&self) -> bool {
        let mut filled = self.reader.buffer().iter().skip_while(|byte| **byte != b'{');
        self.encoding.newline.len() == 1 && filled.any(|byte| *byte == b'\n')
    }

    /// The next line that is not blank.
    pub(super) fn next_filled(&mut self) -> Result<Option<String>> {
        loop {
            self.number += 1;
            let mut line = self.encoding.mark.to_vec();
            self.read_line(&mut line)?;
            self.bytes_read += (line.len() - self.encoding.mark.len()) as u64;
            if line.len() == self.encoding.mark.len() {
                return Ok(None);
            }
            let text = decode_text(&line).map_err(|error| anyhow!("{}", error.message()))?;
            // Files joined end to end have a mark on more lines than the first.
            let text = text.trim_start_matches('\u{feff}').trim_end();
            if !text.is_empty() {
                return Ok(Some(text.to_owned()));
            }
        }
    }

    fn read_line(&mut self, line: &mut Vec<u8>) -> Result<()> {
        let (newline, limit) = (self.encoding.newline, limits::DOCUMENT_BYTES);
        let mut reader = self.reader.by_ref().take(limit as u64);
        // In UTF-16 that byte can also be half of another character.
        while reader.read_until(b'\n', line)? > 0 {
            if !line.len().is_multiple_of(newline.len()) {
                reader.by_ref().take(1).read_to_end(line)?;
            }
            if line.ends_with(newline) {
                return Ok(());
            }
        }
        ensure!(reader.limit() > 0, "the line is longer than the limit of {limit} bytes");
        Ok(())
    }
}
