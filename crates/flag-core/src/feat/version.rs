use crate::matching::js;

/// feat's versions: three numbers, no `v`, and a pre-release tag that compares as plain text.
#[derive(Debug, PartialEq, PartialOrd)]
pub(super) struct Version<T> {
    numbers: [f64; 3],
    /// A release sorts after its pre-releases.
    released: bool,
    pre: T,
}

impl<'a> Version<&'a str> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let mut rest = js::trim(text);
        let mut numbers = [0.0; 3];
        for (index, number) in numbers.iter_mut().enumerate() {
            if index > 0 {
                rest = rest.strip_prefix('.')?;
            }
            let digits = take(&mut rest, u8::is_ascii_digit)?;
            *number = digits.bytes().fold(0.0, |sum, digit| sum * 10.0 + f64::from(digit - b'0'));
        }
        let mut tag = |mark: char| match rest.strip_prefix(mark) {
            Some(after) => {
                rest = after;
                take(&mut rest, |byte| byte.is_ascii_alphanumeric() || b".-".contains(byte))
            }
            None => Some(""),
        };
        let (pre, _build) = (tag('-')?, tag('+')?);
        rest.is_empty().then_some(Self { numbers, released: pre.is_empty(), pre })
    }

    pub(super) fn into_owned(self) -> Version<Box<str>> {
        Version { numbers: self.numbers, released: self.released, pre: self.pre.into() }
    }
}

impl Version<Box<str>> {
    pub(super) fn as_ref(&self) -> Version<&str> {
        Version { numbers: self.numbers, released: self.released, pre: &self.pre }
    }
}

/// Takes one or more ASCII bytes off the front.
fn take<'a>(rest: &mut &'a str, wanted: impl Fn(&u8) -> bool) -> Option<&'a str> {
    let taken;
    (taken, *rest) = rest.split_at_checked(rest.bytes().take_while(wanted).count())?;
    Some(taken).filter(|taken| !taken.is_empty())
}
