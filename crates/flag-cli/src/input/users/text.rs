//! A stream in UTF-8, UTF-16 or Windows-1252, as UTF-8 whose lines end in a line feed.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub(super) struct Text {
    source: BufReader<Box<dyn Read>>,
    /// None while all has been ASCII.
    decoder: Option<Decoder>,
    ready: VecDeque<u8>,
    after_return: bool,
    at_line_start: bool,
    /// Whether the text goes on with what is not valid, or has ended.
    end: Option<bool>,
    pub(super) bytes_read: u64,
}

impl Text {
    pub(super) fn new(mut source: Box<dyn Read>) -> Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(3).read_to_end(&mut start)?;
        let encoding = match start[..] {
            [0, 0, ..] | [0xff, 0xfe, 0] | [_, 0, 0] => {
                bail!("the text looks like UTF-32; save it as UTF-8")
            }
            [b'P', b'K', 3] | [0xd0, 0xcf, 0x11] => {
                bail!("this is a workbook or an archive; save the users as CSV")
            }
            [0x1f, 0x8b, ..] => bail!("the file is compressed with gzip; unpack it"),
            [0xff, 0xfe, ..] | [_, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, ..] => Some(UTF_16BE),
            _ => None,
        };
        Ok(Self {
            source: BufReader::new(Box::new(Cursor::new(start).chain(source))),
            decoder: encoding.map(|it| it.new_decoder_without_bom_handling()),
            ready: VecDeque::new(),
            after_return: false,
            at_line_start: true,
            end: None,
            bytes_read: 0,
        })
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let mut bytes = self.source.fill_buf()?.to_vec();
        self.source.consume(bytes.len());
        if self.decoder.is_none() && !bytes.is_ascii() {
            // The first character beyond ASCII tells, once all of it is there.
            let fault = |bytes: &[u8]| {
                str::from_utf8(bytes).err().filter(|it| bytes[..it.valid_up_to()].is_ascii())
            };
            while fault(&bytes).is_some_and(|it| it.error_len().is_none())
                && self.source.by_ref().take(1).read_to_end(&mut bytes)? > 0
            {}
            let encoding = if fault(&bytes).is_some() { WINDOWS_1252 } else { UTF_8 };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        self.bytes_read += bytes.len() as u64;
        let mut text = String::with_capacity(3 * bytes.len() + 16);
        let mut ascii = UTF_8.new_decoder_without_bom_handling();
        let decoder = self.decoder.as_mut().unwrap_or(&mut ascii);
        let (result, _) =
            decoder.decode_to_string_without_replacement(&bytes, &mut text, bytes.is_empty());
        let invalid = result != DecoderResult::InputEmpty;
        self.end = (invalid || bytes.is_empty()).then_some(invalid);
        // Files joined end to end have a mark on more lines than the first.
        let mut text = text.replace('\u{feff}', "");
        if std::mem::replace(&mut self.after_return, text.ends_with('\r')) && text.starts_with('\n')
        {
            text.remove(0);
        }
        if self.end == Some(false) && !self.at_line_start {
            text.push('\n');
        }
        self.at_line_start =
            text.chars().next_back().map_or(self.at_line_start, |last| matches!(last, '\r' | '\n'));
        self.ready = text.replace("\r\n", "\n").replace('\r', "\n").into_bytes().into();
        Ok(())
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.is_empty() && self.end.is_none() {
            self.decode_more()?;
        }
        if self.ready.is_empty() && self.end == Some(true) {
            let name = self.decoder.as_ref().map_or("UTF-8", |it| it.encoding().name());
            return Err(io::Error::other(format!(
                "the text starts as {name}, but here it is not valid {name}"
            )));
        }
        self.ready.read(buffer)
    }
}
