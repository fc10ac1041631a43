//! Makes sure that a document is JSON, without parsing any of it twice.

use std::ops::Range;

use serde::de::IgnoredAny;

use crate::ParseError;

/// Checks all of the text, and names the first fault.
pub(super) fn check(text: &str) -> Result<(), ParseError> {
    serde_json::from_str::<IgnoredAny>(text).map(drop).map_err(|error| ParseError::syntax(&error))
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
