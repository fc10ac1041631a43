//! Makes sure that a document is JSON, without parsing any of it twice.

use std::ops::Range;

use serde::de::IgnoredAny;

use crate::json::lenient::{culprit, relax_json};
use crate::{ParseError, ParseErrorKind};

/// Checks all of the text, and names the first fault.
pub(super) fn check(text: &str) -> Result<(), ParseError> {
    serde_json::from_str::<IgnoredAny>(text).map(drop).map_err(|error| named(text, &error))
}

/// Reads JSON that a person wrote, as [`ParseOptions::lenient`](crate::ParseOptions::lenient) does.
pub fn parse_json(text: &str) -> Result<crate::Value, ParseError> {
    serde_json::from_str(text).or_else(|_| {
        let text = relax_json(text);
        serde_json::from_str(&text).map_err(|error| named(&text, &error))
    })
}

fn named(text: &str, error: &serde_json::Error) -> ParseError {
    let Some(culprit) = culprit(text, error) else { return ParseError::syntax(error) };
    ParseError::new(ParseErrorKind::Syntax, format!("invalid JSON: {culprit}"))
        .at(error.line(), error.column())
}

/// Checks the text around the definitions that have been `parsed`.
pub(super) fn check_rest(text: &str, mut parsed: Vec<Range<usize>>) -> Result<(), ParseError> {
    parsed.sort_unstable_by_key(|range| range.start);
    let size = text.len().saturating_sub(parsed.iter().map(|it| it.len().saturating_sub(2)).sum());
    let (mut rest, mut from) = (String::with_capacity(size), 0);
    for definition in parsed {
        let Some(before) = text.get(from..definition.start) else { return check(text) };
        rest.extend([before, "[]"]);
        from = definition.end;
    }
    rest.extend(text.get(from..));
    check(&rest).or_else(|_| check(text))
}
