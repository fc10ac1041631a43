use semver::Prerelease;
use serde_json::Value;

use crate::matching::js;

/// A semantic version, ordered by precedence. Build metadata has no part in that.
#[derive(Debug, PartialEq, PartialOrd)]
pub(super) struct Version {
    numbers: [u64; 3],
    pre: Prerelease,
}

impl Version {
    /// Reads SemVer, and the `v1.2.0` and `1.2` that people write.
    pub(super) fn of(value: &Value) -> Option<Self> {
        js::with_text(value, |text| {
            let text = text.trim_ascii();
            let mut rest = text.strip_prefix(['v', 'V']).unwrap_or(text);
            let mut numbers = [0; 3];
            for (index, number) in numbers.iter_mut().enumerate() {
                let digits;
                (digits, rest) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
                *number = digits.parse().ok()?;
                match rest.strip_prefix('.') {
                    Some(more) if index < 2 => rest = more,
                    _ => break,
                }
            }
            let pre = match rest.bytes().next() {
                None | Some(b'+') => Prerelease::EMPTY,
                _ => {
                    let tag = rest.strip_prefix('-')?.split('+').next()?;
                    Prerelease::new(tag).ok().filter(|tag| !tag.is_empty())?
                }
            };
            Some(Self { numbers, pre })
        })
    }
}
