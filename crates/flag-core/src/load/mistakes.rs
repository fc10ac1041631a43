//! Mistakes that can be made in any format. The flag runs, but not as its author meant.

use super::compiler::Compiler;
use super::place::At;
use crate::json::type_name;
use crate::{Problem, Value, ValueType};

/// An attribute whose name has one of these can hold a path, in which slashes are ordinary text.
#[rustfmt::skip]
const PATH_WORDS: [&str; 11] = [
    "url", "path", "page", "href", "link", "route", "referer", "referrer", "endpoint", "location", "slug",
];

impl Compiler {
    /// Warns if `value` is not of the flag's type. No value at all suits every type.
    #[inline]
    pub(crate) fn check_served(&mut self, value: &Value, flag_type: ValueType, at: At<'_>) {
        if !value.is_null() && flag_type != ValueType::Null && ValueType::of(value) != flag_type {
            let found = type_name(value);
            let message = format!("this serves {found}, but the flag's type is {flag_type}");
            self.report(Problem::ValueType, at, message);
        }
    }

    /// Warns of a pattern for `attribute` that is written as in JavaScript's source, as `/pro/i` is.
    pub(crate) fn check_slashes(&mut self, pattern: &str, attribute: &str, at: At<'_>) {
        if is_between_slashes(pattern, attribute) {
            let message = "the pattern is written between slashes, so the text must have them too";
            self.report(Problem::PatternSlashes, at, message);
        }
    }
}

fn is_between_slashes(pattern: &str, attribute: &str) -> bool {
    let Some((inner, flags)) = pattern.strip_prefix('/').and_then(|it| it.rsplit_once('/')) else {
        return false;
    };
    let is_flag = |(at, letter)| "dgimsuvy".contains(letter) && flags.find(letter) == Some(at);
    if inner.is_empty() || !flags.char_indices().all(is_flag) {
        return false;
    }
    // No text has a slash before its start or after its end.
    if inner.starts_with('^') || inner.ends_with('$') && !inner.ends_with("\\$") {
        return true;
    }
    let has_bare_slash = inner.replace("\\/", "").contains('/');
    let has_usual_flags = matches!(flags, "i" | "g" | "gi");
    // JavaScript's source escapes the slashes within a pattern, and not the two around it.
    let escapes_slashes = inner.contains("\\/");
    !has_bare_slash && (has_usual_flags || escapes_slashes || !can_hold_path(attribute))
}

fn can_hold_path(attribute: &str) -> bool {
    let name = attribute.to_lowercase();
    // These three letters are also in words such as "security".
    let mut words = name.split(|letter: char| !letter.is_alphabetic());
    let has_uri =
        attribute.contains("Uri") || words.any(|it| it.starts_with("uri") || it.ends_with("uri"));
    has_uri || PATH_WORDS.iter().any(|word| name.contains(word))
}
