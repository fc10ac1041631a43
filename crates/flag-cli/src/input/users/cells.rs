//! What a table's cells mean, after a spreadsheet has written them in its own way.

use flag_sdk::Value;

pub(super) const TARGETING_KEY: &str = "targetingKey";

/// Whether a header is `targetingKey` as people write it, such as `Targeting Key`.
pub(super) fn is_targeting_key(header: &str) -> bool {
    let letters = header.chars().filter(|it| !it.is_whitespace() && !matches!(it, '_' | '-'));
    letters.map(|it| it.to_ascii_lowercase()).eq("targetingkey".chars())
}

pub(super) fn value(cell: &str) -> Value {
    if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") {
        return Value::Bool(cell.eq_ignore_ascii_case("true"));
    }
    crate::input::context::value(cell)
}

/// How a cell is read, if its author may have meant something else.
pub(super) fn doubt(cell: &str, value: &Value, delimiter: u8) -> Option<&'static str> {
    if cell.contains([',', 'E']) && cell.replace(',', "").parse::<f64>().is_ok() {
        return Some("is read as text; write a number plainly, as 1234.5");
    }
    // Where a point separates thousands, the comma is taken and columns have another delimiter.
    let (whole, fraction) = cell.trim_start_matches('-').split_once('.')?;
    let can_be_thousands = whole.len() <= 3 && whole != "0" && fraction.len() == 3;
    (value.is_number() && can_be_thousands && delimiter != b',')
        .then_some("is read as a fraction; write thousands without a separator, as 1234")
}
