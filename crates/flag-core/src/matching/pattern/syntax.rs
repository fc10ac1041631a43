//! Reads the syntax of a JavaScript pattern without the `u` flag (ECMA-262, annex B).

use arrayvec::ArrayVec;
use smallvec::SmallVec;

/// Inclusive ranges of UTF-16 code units.
pub(super) type Ranges = Vec<(u16, u16)>;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    Unit(u16),
    Class { ranges: Ranges, negated: bool },
    Dot,
    Start,
    End,
    Boundary { negated: bool },
    Open(Opening),
    Close,
    Or,
    Repeat { min: u32, max: Option<u32>, lazy: bool },
    BackReference(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Opening {
    Capture,
    /// `(?:`, or with modifiers to turn on and off such as `(?i-s:`.
    Plain {
        on: Modifiers,
        off: Modifiers,
    },
    Look {
        behind: bool,
        negated: bool,
    },
}

/// A set of the letters `i`, `m` and `s`.
pub(super) type Modifiers = u8;
pub(super) const IGNORE_CASE: Modifiers = 1;
pub(super) const MULTILINE: Modifiers = 2;
pub(super) const DOT_ALL: Modifiers = 4;

const DIGIT: &[(u16, u16)] = &[(0x30, 0x39)];
const WORD: &[(u16, u16)] = &[(0x30, 0x39), (0x41, 0x5a), (0x5f, 0x5f), (0x61, 0x7a)];
pub(super) const LINE_END: &[(u16, u16)] = &[(0x0a, 0x0a), (0x0d, 0x0d), (0x2028, 0x2029)];
#[rustfmt::skip]
pub(super) const SPACE: &[(u16, u16)] = &[
    (0x09, 0x0d), (0x20, 0x20), (0xa0, 0xa0), (0x1680, 0x1680), (0x2000, 0x200a), (0x2028, 0x2029),
    (0x202f, 0x202f), (0x205f, 0x205f), (0x3000, 0x3000), (0xfeff, 0xfeff),
];

pub(super) fn parse(source: &str) -> Result<Vec<Token>, &'static str> {
    let units: SmallVec<[u16; 128]> = source.encode_utf16().collect();
    // What `\1` and `\k` mean depends on the groups of the whole pattern, so count them first.
    let mut counting = Parser { rest: &units, groups: Vec::new(), known: &[] };
    let tokens = counting.tokens()?;
    let may_refer = |pair: &[u8]| matches!(pair, [b'\\', b'1'..=b'9' | b'k']);
    if counting.groups.is_empty() || !source.as_bytes().windows(2).any(may_refer) {
        return Ok(tokens);
    }
    Parser { rest: &units, groups: Vec::new(), known: &counting.groups }.tokens()
}

struct Parser<'a> {
    rest: &'a [u16],
    /// The names of the capturing groups so far; empty for a group without one.
    groups: Vec<&'a [u16]>,
    known: &'a [&'a [u16]],
}

impl<'a> Parser<'a> {
    fn tokens(&mut self) -> Result<Vec<Token>, &'static str> {
        let mut tokens = Vec::with_capacity(self.rest.len());
        let mut open = 0_usize;
        while let Some(unit) = self.next() {
            let token = match ascii(unit) {
                '^' => Token::Start,
                '$' => Token::End,
                '|' => Token::Or,
                '.' => Token::Dot,
                '[' => self.class()?,
                '\\' => self.escape()?,
                '(' => {
                    open += 1;
                    Token::Open(self.group()?)
                }
                ')' => {
                    open = open.checked_sub(1).ok_or("a `)` has no `(`")?;
                    Token::Close
                }
                '*' => self.repeat(0, None, tokens.last())?,
                '+' => self.repeat(1, None, tokens.last())?,
                '?' => self.repeat(0, Some(1), tokens.last())?,
                '{' => match self.attempt(Self::counts) {
                    Some((min, max)) => self.repeat(min, max, tokens.last())?,
                    None => Token::Unit(unit),
                },
                _ => Token::Unit(unit),
            };
            tokens.push(token);
        }
        if open == 0 { Ok(tokens) } else { Err("a `(` is not closed") }
    }

    fn repeat(
        &mut self,
        min: u32,
        max: Option<u32>,
        after: Option<&Token>,
    ) -> Result<Token, &'static str> {
        use Token::{BackReference, Class, Close, Dot, Unit};
        if !matches!(after, Some(Unit(_) | Dot | Class { .. } | Close | BackReference(_))) {
            return Err("a quantifier has nothing to repeat");
        }
        if max.is_some_and(|max| max < min) {
            return Err("the numbers of a quantifier are out of order");
        }
        Ok(Token::Repeat { min, max, lazy: self.eat("?") })
    }

    fn counts(&mut self) -> Option<(u32, Option<u32>)> {
        let min = self.digits(10, 1..=usize::MAX)?;
        let max = if self.eat(",") { self.digits(10, 1..=usize::MAX) } else { Some(min) };
        self.eat("}").then_some((min, max))
    }

    fn group(&mut self) -> Result<Opening, &'static str> {
        let invalid = "a group is invalid";
        if !self.eat("?") {
            self.groups.push(&[]);
            return Ok(Opening::Capture);
        }
        for look in ["=", "!", "<=", "<!"] {
            if self.eat(look) {
                return Ok(Opening::Look { behind: look.len() == 2, negated: look.ends_with('!') });
            }
        }
        if self.peek() == Some('<') {
            let name = self.name().ok_or(invalid)?;
            self.groups.push(name);
            return Ok(Opening::Capture);
        }
        let on = self.modifiers().ok_or(invalid)?;
        let has_dash = self.eat("-");
        let off = self.modifiers().ok_or(invalid)?;
        let is_sound = on & off == 0 && !(has_dash && on | off == 0) && self.eat(":");
        if is_sound { Ok(Opening::Plain { on, off }) } else { Err(invalid) }
    }

    /// `None` if a letter is there twice.
    fn modifiers(&mut self) -> Option<Modifiers> {
        let mut all = 0;
        loop {
            let modifier = match self.peek() {
                Some('i') => IGNORE_CASE,
                Some('m') => MULTILINE,
                Some('s') => DOT_ALL,
                _ => return Some(all),
            };
            if all & modifier != 0 {
                return None;
            }
            all |= modifier;
            self.next();
        }
    }

    fn name(&mut self) -> Option<&'a [u16]> {
        self.eat("<").then_some(())?;
        let in_name = |unit: &u16| {
            *unit > 0x7f || matches!(ascii(*unit), 'a'..='z' | 'A'..='Z' | '0'..='9' | '_' | '$')
        };
        let (name, rest) = self.rest.split_at(self.rest.iter().take_while(|u| in_name(u)).count());
        self.rest = rest;
        (!ascii(*name.first()?).is_ascii_digit() && self.eat(">")).then_some(name)
    }

    fn escape(&mut self) -> Result<Token, &'static str> {
        for (letter, negated) in [("b", false), ("B", true)] {
            if self.eat(letter) {
                return Ok(Token::Boundary { negated });
            }
        }
        if self.known.iter().any(|name| !name.is_empty()) && self.eat("k") {
            let group = self.name().and_then(|name| self.known.iter().position(|n| *n == name));
            return Ok(Token::BackReference(group.ok_or("a named reference has no group")? + 1));
        }
        let group = self.attempt(|parser| {
            let octal = parser.peek() == Some('0');
            let number = parser.digits(10, 1..=usize::MAX)? as usize;
            (!octal && number <= parser.known.len()).then_some(number)
        });
        group.map_or_else(|| self.character_escape(), |group| Ok(Token::BackReference(group)))
    }

    /// The escapes that mean the same inside and outside a class.
    fn character_escape(&mut self) -> Result<Token, &'static str> {
        let octal_digits = if self.peek() < Some('4') { 3 } else { 2 };
        if let Some(code) = self.digits(8, 1..=octal_digits) {
            return Ok(Token::Unit(code as u16));
        }
        if self.peek() == Some('c') {
            let control = self.attempt(|parser| {
                parser.next();
                parser.next().filter(|letter| ascii(*letter).is_ascii_alphabetic())
            });
            return Ok(Token::Unit(control.map_or(u16::from(b'\\'), |letter| letter % 32)));
        }
        let unit = self.next().ok_or("it ends in a backslash")?;
        let class = |ranges: &[(u16, u16)]| {
            let upper = ascii(unit).is_ascii_uppercase();
            let ranges = if upper { complement(ranges) } else { ranges.to_vec() };
            Ok(Token::Class { ranges, negated: false })
        };
        Ok(Token::Unit(match ascii(unit) {
            'd' | 'D' => return class(DIGIT),
            'w' | 'W' => return class(WORD),
            's' | 'S' => return class(SPACE),
            'b' => 0x08,
            't' => 0x09,
            'n' => 0x0a,
            'v' => 0x0b,
            'f' => 0x0c,
            'r' => 0x0d,
            'x' => self.digits(16, 2..=2).map_or(unit, |code| code as u16),
            'u' => self.digits(16, 4..=4).map_or(unit, |code| code as u16),
            _ => unit,
        }))
    }

    fn class(&mut self) -> Result<Token, &'static str> {
        let negated = self.eat("^");
        let mut ranges = Ranges::with_capacity(8);
        while !self.eat("]") {
            let mut members = ArrayVec::<Token, 3>::new();
            members.push(self.class_member()?);
            let dash = self.attempt(|p| (p.eat("-") && p.peek() != Some(']')).then_some(()));
            if dash.is_some() {
                members.extend([Token::Unit(b'-'.into()), self.class_member()?]);
            }
            if let [Token::Unit(low), _, Token::Unit(high)] = members[..] {
                if low > high {
                    return Err("a range is out of order");
                }
                ranges.push((low, high));
                continue;
            }
            for member in members {
                match member {
                    Token::Unit(unit) => ranges.push((unit, unit)),
                    Token::Class { ranges: more, .. } => ranges.extend(more),
                    _ => {}
                }
            }
        }
        Ok(Token::Class { ranges, negated })
    }

    fn class_member(&mut self) -> Result<Token, &'static str> {
        if self.eat("\\") {
            // Only within a class can a digit or `_` follow `\c`.
            let control = self.attempt(|parser| {
                parser.eat("c").then_some(())?;
                parser.next().filter(|unit| matches!(ascii(*unit), '0'..='9' | '_'))
            });
            if control.is_none()
                && self.peek() == Some('k')
                && self.known.iter().any(|name| !name.is_empty())
            {
                return Err("a class cannot hold a named reference");
            }
            return match control {
                Some(unit) => Ok(Token::Unit(unit % 32)),
                None => self.character_escape(),
            };
        }
        self.next().map(Token::Unit).ok_or("a `[` is not closed")
    }

    fn digits(&mut self, radix: u32, count: std::ops::RangeInclusive<usize>) -> Option<u32> {
        let digits = self.rest.iter().take(*count.end()).map_while(|u| ascii(*u).to_digit(radix));
        let (length, number) = digits.fold((0, 0_u32), |(length, number), digit| {
            (length + 1, number.saturating_mul(radix).saturating_add(digit))
        });
        count.contains(&length).then(|| {
            self.rest = &self.rest[length..];
            number
        })
    }

    /// Runs `read`, and takes back what it consumed if it finds nothing.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let before = self.rest;
        read(self).or_else(|| {
            self.rest = before;
            None
        })
    }

    fn eat(&mut self, text: &str) -> bool {
        self.attempt(|p| text.bytes().all(|byte| p.next() == Some(byte.into())).then_some(()))
            .is_some()
    }

    fn peek(&self) -> Option<char> {
        self.rest.first().copied().map(ascii)
    }

    fn next(&mut self) -> Option<u16> {
        self.rest.split_off_first().copied()
    }
}

/// The unit as a character if it can be syntax, else one that is not.
fn ascii(unit: u16) -> char {
    u8::try_from(unit).ok().filter(u8::is_ascii).map_or(char::REPLACEMENT_CHARACTER, char::from)
}

/// The gaps between sorted ranges that touch neither end of the code space.
fn complement(ranges: &[(u16, u16)]) -> Ranges {
    let starts = std::iter::once(0).chain(ranges.iter().map(|range| range.1 + 1));
    starts.zip(ranges.iter().map(|range| range.0 - 1).chain([u16::MAX])).collect()
}
