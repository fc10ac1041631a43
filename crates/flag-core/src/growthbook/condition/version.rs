//! GrowthBook's versions: any text, compared with its numbers padded to five places.

use std::cmp::Ordering;

use serde_json::Value;

use crate::matching::js;
use crate::matching::scratch::Scratch;

#[derive(Debug)]
pub(super) struct Version {
    padded: Box<str>,
    plain: Option<u64>,
    written_as: Written,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Written {
    String,
    Number,
    Other,
}

impl Version {
    pub(super) fn new(operand: &Value) -> Self {
        Self {
            padded: with_padded(operand, |padded| padded.into()),
            plain: operand.as_str().and_then(plain),
            written_as: written(operand),
        }
    }

    /// How `actual` orders against this version. Without `loose` types it may not at all.
    #[inline]
    pub(super) fn compare(&self, actual: &Value, loose: impl FnOnce() -> bool) -> Option<Ordering> {
        if let Some(ours) = self.plain
            && let Some(theirs) = actual.as_str().and_then(plain)
        {
            return Some(theirs.cmp(&ours));
        }
        let alike = self.written_as != Written::Other && self.written_as == written(actual);
        (alike || loose()).then(|| self.compare_padded(actual))
    }

    #[inline(never)]
    fn compare_padded(&self, actual: &Value) -> Ordering {
        with_padded(actual, |theirs| js::compare(theirs, &self.padded))
    }
}

fn written(value: &Value) -> Written {
    match value {
        Value::String(_) => Written::String,
        Value::Number(_) => Written::Number,
        _ => Written::Other,
    }
}

/// `1.2.3` as one integer that orders as its padded text does. Each of a part's five places takes
/// four bits: 0 for the padding, and one more than its value for a digit.
#[inline]
fn plain(version: &str) -> Option<u64> {
    let (mut packed, mut part, mut dots) = (0_u64, 0_u64, 0);
    for byte in version.bytes() {
        match byte {
            b'0'..=b'9' if part < 1 << 16 => part = part << 4 | u64::from(byte - b'0' + 1),
            b'.' if part != 0 => (packed, part, dots) = ((packed | part) << 20, 0, dots + 1),
            _ => return None,
        }
    }
    (dots == 2 && part != 0).then_some(packed | part)
}

fn with_padded<T>(value: &Value, read: impl FnOnce(&str) -> T) -> T {
    let mut padded = Scratch::new();
    match value {
        Value::String(text) if !text.is_empty() => pad(text, &mut padded),
        Value::Number(_) => js::with_text(value, |text| pad(text, &mut padded)),
        _ => pad("0", &mut padded),
    }
    read(padded.as_str())
}

fn pad(version: &str, out: &mut Scratch) {
    let version = version.strip_prefix('v').unwrap_or(version);
    let version = version.split_once('+').map_or(version, |(version, _build)| version);
    let mut parts = 0;
    for part in version.split(['-', '.']) {
        if parts > 0 {
            out.push('-');
        }
        if !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit()) {
            out.push_str("     ".get(part.len()..).unwrap_or_default());
        }
        out.push_str(part);
        parts += 1;
    }
    // A release sorts after its pre-releases, because `~` sorts after every letter.
    if parts == 3 {
        out.push_str("-~");
    }
}
