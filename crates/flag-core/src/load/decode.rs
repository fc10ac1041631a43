use std::borrow::Cow;

use crate::json::raw::count_lines;
use crate::{ParseError, ParseErrorKind};

/// Decodes the bytes of a JSON file as [`FlagSet::parse`](crate::FlagSet::parse) does: UTF-8 or
/// UTF-16, with or without a byte-order mark. Nothing is guessed or replaced.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>, ParseError> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            Err(invalid("", "the text looks like UTF-32; save it as UTF-8"))
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // JSON starts with an ASCII character, so a zero byte beside it gives the encoding away.
        [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, ParseError> {
    str::from_utf8(bytes).map(Cow::Borrowed).map_err(|_| {
        let before = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        invalid(before, "the text is not valid UTF-8; save it as UTF-8")
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'_, str>, ParseError> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| invalid(&text, "the text is not valid UTF-16"))?);
    }
    if odd.is_empty() {
        Ok(text.into())
    } else {
        Err(invalid(&text, "the UTF-16 text is cut short"))
    }
}

fn invalid(before: &str, message: &str) -> ParseError {
    let column = before.rsplit('\n').next().map_or(0, str::len) + 1;
    ParseError::new(ParseErrorKind::Encoding, message).at(count_lines(before) + 1, column)
}
