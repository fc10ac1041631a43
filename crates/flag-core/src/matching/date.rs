//! Dates and times, as milliseconds since the Unix epoch.

use std::fmt::Write;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};
use serde_json::Value;

use super::js;

/// Reads an ISO 8601 string, or a number of epoch milliseconds.
pub(crate) fn instant(value: &Value) -> Option<f64> {
    match value {
        Value::Number(number) => Some(js::float(number)),
        Value::String(text) => parse(text).map(|millis| millis as f64),
        _ => None,
    }
}

/// Reads a date or date-time in ISO 8601's extended form. One without an offset is in UTC.
pub(crate) fn parse(text: &str) -> Option<i64> {
    if let Some(date) = calendar_date(text) {
        return Some(date.and_time(NaiveTime::MIN).and_utc().timestamp_millis());
    }
    if let Ok(time) = DateTime::parse_from_rfc3339(text) {
        return Some(time.timestamp_millis());
    }
    let zoned = ["%FT%T%.f%#z", "%FT%R%#z"].into_iter().find_map(|layout| {
        DateTime::parse_from_str(text, layout).ok().map(|time| time.timestamp_millis())
    });
    zoned.or_else(|| {
        ["%FT%T%.f", "%FT%R", "%F %T%.f", "%F %R"].into_iter().find_map(|layout| {
            Some(NaiveDateTime::parse_from_str(text, layout).ok()?.and_utc().timestamp_millis())
        })
    })
}

/// Writes `2024-11-30`, in UTC.
pub(crate) fn write_date(millis: i64, out: &mut impl Write) -> Option<()> {
    write!(out, "{}", DateTime::from_timestamp_millis(millis)?.date_naive()).ok()
}

/// Writes `2024-11-30T10:00:00Z`, with a fraction only if there is one.
pub(crate) fn write_date_time(millis: i64, out: &mut impl Write) -> Option<()> {
    write!(out, "{:?}", DateTime::from_timestamp_millis(millis)?).ok()
}

/// `2024-11-30`, `2024-11` or `2024`.
fn calendar_date(text: &str) -> Option<NaiveDate> {
    let mut parts = text.splitn(3, '-');
    let mut next = |digits: usize| match parts.next() {
        Some(part) if part.len() == digits && !part.starts_with('+') => part.parse::<u16>().ok(),
        Some(_) => None,
        None => Some(1),
    };
    NaiveDate::from_ymd_opt(next(4)?.into(), next(2)?.into(), next(2)?.into())
}
