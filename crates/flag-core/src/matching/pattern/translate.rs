//! Writes a parsed JavaScript pattern in the syntax of Rust's engines.

use super::syntax::{Token, stand_in};

const WORD: &str = "[0-9A-Z_a-z]";

pub(super) fn to_rust(tokens: &[Token], backtracking: bool) -> String {
    let mut out = String::new();
    for token in tokens {
        match token {
            Token::Unit(unit) => push_unit(*unit, &mut out),
            Token::Class { ranges, negated } => push_class(ranges, *negated, &mut out),
            Token::Start => out.push('^'),
            Token::End => out.push('$'),
            Token::Or => out.push('|'),
            Token::Open(opening) => out.push_str(opening),
            Token::Close => out.push(')'),
            // The backtracking engine has no ASCII word boundary, but it has look-around.
            Token::Boundary { negated } if backtracking => {
                let (after_word, after_other) = if *negated { ('=', '!') } else { ('!', '=') };
                out += &format!(
                    "(?:(?<={WORD})(?{after_word}{WORD})|(?<!{WORD})(?{after_other}{WORD}))"
                );
            }
            Token::Boundary { negated: false } => out.push_str(r"(?-u:\b)"),
            Token::Boundary { negated: true } => out.push_str(r"(?-u:\B)"),
            Token::Repeat { min, max, lazy } => {
                let max = max.map(|max| max.to_string()).unwrap_or_default();
                out += &format!("{{{min},{max}}}{}", if *lazy { "?" } else { "" });
            }
            // In JavaScript, a reference to a group that took no part matches the empty string.
            Token::BackReference(group) => out += &format!(r"(?:(?({group})\{group}|))"),
        }
    }
    out
}

fn push_unit(unit: u16, out: &mut String) {
    match stand_in(unit) {
        plain if plain.is_ascii_alphanumeric() => out.push(plain),
        other => *out += &format!(r"\x{{{:x}}}", u32::from(other)),
    }
}

fn push_class(ranges: &[(u16, u16)], negated: bool, out: &mut String) {
    // Rust has no empty class: nothing is the negation of everything.
    if ranges.is_empty() {
        return out.push_str(if negated { r"[\s\S]" } else { r"[^\s\S]" });
    }
    out.push_str(if negated { "[^" } else { "[" });
    for (low, high) in ranges {
        // The surrogates' stand-ins lie elsewhere, so a range is cut around them.
        for (from, to) in [(0, 0xd7ff), (0xd800, 0xdfff), (0xe000, 0xffff)] {
            let (low, high) = (from.max(*low), to.min(*high));
            if low <= high {
                push_unit(low, out);
                out.push('-');
                push_unit(high, out);
            }
        }
    }
    out.push(']');
}
