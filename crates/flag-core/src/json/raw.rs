//! JSON taken apart one level at a time, so that a bad part costs only itself.
//!
//! This only finds where parts end, several times faster than a parser skips them. It splits valid
//! JSON correctly and anything else somehow, so the text must be checked before a result counts.

use std::borrow::Cow;

use serde::Deserialize;

use super::wire::Text;

/// The text of one value, unparsed.
#[derive(Clone, Copy)]
pub(crate) struct Raw<'a>(pub(crate) &'a str);

impl<'a> Raw<'a> {
    pub(crate) fn get(self) -> &'a str {
        self.0
    }
}

/// The members of an object, in order.
#[derive(Clone, Default)]
pub(crate) struct Members<'a> {
    pub(crate) all: Vec<(Text<'a>, Raw<'a>)>,
    /// A member that was split as well, which saves going over its text again.
    split: Option<Box<(Raw<'a>, Self)>>,
}

impl<'a> Members<'a> {
    pub(crate) fn of(json: &'a str) -> Option<Self> {
        Self::with_split(json, &[])
    }

    /// Also splits a member that has one of these names, for [`inside`](Self::inside).
    pub(crate) fn with_split(mut json: &'a str, names: &[&str]) -> Option<Self> {
        Self::take(&mut json, names).filter(|_| json.trim_ascii().is_empty())
    }

    fn take(rest: &mut &'a str, names: &[&str]) -> Option<Self> {
        let mut split = None;
        let all = parts(rest, '{', '}', |rest| {
            let name = Text::of_literal(take(rest)?.get())?;
            *rest = rest.trim_ascii_start().strip_prefix(':')?.trim_ascii_start();
            if !(rest.starts_with('{') && names.contains(&&*name)) {
                return Some((name, take(rest)?));
            }
            let (start, members) = (*rest, Self::take(rest, &[])?);
            let value = Raw(start.get(..start.len() - rest.len())?);
            split = Some(Box::new((value, members)));
            Some((name, value))
        })?;
        Some(Self { all, split })
    }

    /// The members of `value`, which is one of these members.
    pub(crate) fn inside(&self, value: Raw<'a>) -> Option<Cow<'_, Self>> {
        match self.split.as_deref().filter(|(split, _)| std::ptr::eq(split.get(), value.get())) {
            Some((_, members)) => Some(Cow::Borrowed(members)),
            None => Self::of(value.get()).map(Cow::Owned),
        }
    }

    /// A member that is present and not null. Of duplicates the last counts, as in JavaScript.
    pub(crate) fn get(&self, name: &str) -> Option<Raw<'a>> {
        let (_, value) = self.all.iter().rfind(|(key, _)| **key == *name)?;
        Some(*value).filter(|value| value.get() != "null")
    }

    /// A member, if it has type `T`.
    pub(crate) fn parse<T: Deserialize<'a>>(&self, name: &str) -> Option<T> {
        serde_json::from_str(self.get(name)?.get()).ok()
    }
}

/// The items of an array.
pub(crate) fn items(mut json: &str) -> Option<Vec<Raw<'_>>> {
    parts(&mut json, '[', ']', take).filter(|_| json.trim_ascii().is_empty())
}

fn parts<'a, T>(
    rest: &mut &'a str,
    open: char,
    close: char,
    mut part: impl FnMut(&mut &'a str) -> Option<T>,
) -> Option<Vec<T>> {
    *rest = rest.trim_ascii_start().strip_prefix(open)?;
    let mut parts = Vec::with_capacity(8);
    loop {
        *rest = rest.trim_ascii_start();
        if let Some(after) = rest.strip_prefix(close) {
            *rest = after;
            return Some(parts);
        }
        if !parts.is_empty() {
            *rest = rest.strip_prefix(',')?;
        }
        parts.push(part(rest)?);
    }
}

/// Takes the value that `rest` starts with.
fn take<'a>(rest: &mut &'a str) -> Option<Raw<'a>> {
    let text = rest.trim_ascii_start();
    let bytes = text.as_bytes();
    let length = match bytes.first()? {
        b'"' => string_end(bytes, 1)?,
        b'{' | b'[' => collection_end(bytes)?,
        _ => bytes.iter().take_while(|byte| !b",]} \t\r\n".contains(byte)).count(),
    };
    let (value, after) = text.split_at_checked(length)?;
    *rest = after;
    Some(Raw(value))
}

fn collection_end(bytes: &[u8]) -> Option<usize> {
    let (mut at, mut depth) = (1, 1_usize);
    while depth > 0 {
        let byte = *bytes.get(at)?;
        at += 1;
        // The square and the curly brackets differ in this one bit.
        match byte | 0x20 {
            b'"' => at = string_end(bytes, at)?,
            b'{' => depth += 1,
            b'}' => depth -= 1,
            _ => {}
        }
    }
    Some(at)
}

/// The place after the quote that closes a string whose content starts at `at`.
#[inline]
pub(super) fn string_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    const ONES: u64 = u64::MAX / 0xff;
    loop {
        // The lowest byte of `word ^ wanted` that is zero is the lowest to get its top bit set.
        while let Some(word) = bytes.get(at..)?.first_chunk().copied().map(u64::from_le_bytes) {
            let find = |wanted: u8| (word ^ (ONES * u64::from(wanted))).wrapping_sub(ONES);
            let found = (find(b'"') | find(b'\\')) & !word & (ONES << 7);
            if found != 0 {
                at += found.trailing_zeros() as usize / 8;
                break;
            }
            at += 8;
        }
        match bytes.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}

pub(crate) fn member<'a>(json: &'a str, name: &str) -> Option<Raw<'a>> {
    Members::of(json)?.get(name)
}

pub(crate) fn is_object(value: Raw<'_>) -> bool {
    value.get().starts_with('{')
}

pub(crate) fn is_array(value: Raw<'_>) -> bool {
    value.get().starts_with('[')
}

/// Where `part` starts within `whole`, if it is a slice of it.
pub(crate) fn offset(whole: &str, part: &str) -> Option<usize> {
    part.as_ptr().addr().checked_sub(whole.as_ptr().addr()).filter(|start| *start < whole.len())
}

pub(crate) fn count_lines(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count()
}
