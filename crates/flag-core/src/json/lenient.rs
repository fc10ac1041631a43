//! What people and other programs write that is not quite JSON.

use std::borrow::Cow;

/// Replaces each escape for half of a surrogate pair with that for U+FFFD, which is as long.
pub(crate) fn mend(json: &str) -> Cow<'_, str> {
    let unit = |at: usize| u16::from_str_radix(json.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let (mut mended, mut next) = (Cow::Borrowed(json), 0);
    for at in memchr::memchr_iter(b'\\', json.as_bytes()) {
        if at < next {
            continue;
        }
        next = at + 2;
        match unit(at) {
            Some(0xd800..0xdc00) if matches!(unit(at + 6), Some(0xdc00..0xe000)) => next = at + 12,
            Some(0xd800..0xe000) => mended.to_mut().replace_range(at..at + 6, "\\ufffd"),
            _ => {}
        }
    }
    mended
}

/// Makes JSON of a file that people edit. Comments, trailing commas and a Markdown fence become
/// spaces, and half of a surrogate pair becomes U+FFFD, so every position stays as it was.
pub(crate) fn relax_json(text: &str) -> String {
    let mut bytes = mend(text).into_owned().into_bytes();
    let (mut at, mut comma, mut last) = (0, None, b' ');
    while let Some(rest @ &[byte, ..]) = bytes.get(at..) {
        let until = |end: &[u8]| memchr::memmem::find(&rest[1..], end).map(|n| n + 1 + end.len());
        let blank = match rest {
            [b'/', b'/', ..] | [b'`', b'`', b'`', ..] => until(b"\n").unwrap_or(rest.len()),
            [b'/', b'*', ..] => until(b"*/").unwrap_or(0),
            _ => 0,
        };
        if blank > 0 {
            bytes[at..at + blank]
                .iter_mut()
                .filter(|byte| **byte != b'\n')
                .for_each(|byte| *byte = b' ');
            continue;
        }
        if !byte.is_ascii_whitespace() {
            if let (b'}' | b']', Some(comma)) = (byte, comma) {
                bytes[comma] = b' ';
            }
            comma = (byte == b',' && !b",[{".contains(&last)).then_some(at);
            last = byte;
        }
        at = if byte == b'"' {
            super::raw::string_end(&bytes, at + 1).unwrap_or(bytes.len())
        } else {
            at + 1
        };
    }
    String::from_utf8(bytes).unwrap_or_default()
}

/// What is at the place where the parser stopped, if it is a thing that people know by name.
pub(crate) fn culprit(text: &str, error: &serde_json::Error) -> Option<&'static str> {
    let line = text.lines().nth(error.line().checked_sub(1)?)?;
    let (before, rest) =
        line.split_at_checked(line.floor_char_boundary(error.column().saturating_sub(1)))?;
    let start: usize = text.split_inclusive('\n').take(error.line() - 1).map(str::len).sum();
    let starts = |words: &[&str]| words.iter().any(|word| rest.starts_with(word));
    Some(match text.get(..start + before.len())?.trim_end() {
        _ if error.is_eof() => return None,
        "" if starts(&["<"]) => {
            "this is an HTML page; save the server's answer, not the browser's view of it"
        }
        _ if starts(&["//", "/*", "#"]) => "it has a comment",
        _ if starts(&["```", "~~~"]) => "it has a Markdown fence",
        _ if starts(&["NaN", "Infinity"]) => "it has NaN or Infinity; write a number or null",
        _ if starts(&["'", "“", "”"]) => {
            "it has single or curly quotes; write straight double ones"
        }
        earlier if earlier.ends_with(',') && starts(&["}", "]"]) => "it has a trailing comma",
        _ => return None,
    })
}
