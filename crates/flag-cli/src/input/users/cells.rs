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

/// Whether a cell is a number in a spreadsheet's dress, such as `1,200` or `1.2E+07`.
pub(super) fn is_formatted_number(cell: &str) -> bool {
    cell.contains([',', 'E']) && cell.replace(',', "").parse::<f64>().is_ok()
}

/// Whether the point in a number such as `1.234` could separate thousands.
pub(super) fn can_be_thousands(number: &str) -> bool {
    let parts = number.trim_start_matches('-').split_once('.');
    parts.is_some_and(|(whole, fraction)| whole.len() <= 3 && whole != "0" && fraction.len() == 3)
}
