//! Comparing JSON as JavaScript would see it.

use anyhow::{Result, ensure};
use serde_json::Value;

/// Fails unless the two are equal, where `1` equals `1.0`.
pub fn equal(actual: &Value, expected: &Value) -> Result<()> {
    close(actual, expected, 0.0)
}

/// Like [`equal`], but numbers can differ by `tolerance`.
pub fn close(actual: &Value, expected: &Value, tolerance: f64) -> Result<()> {
    ensure!(agree(actual, expected, tolerance), "expected {expected}, got {actual}");
    Ok(())
}

fn agree(actual: &Value, expected: &Value, tolerance: f64) -> bool {
    match (actual, expected) {
        (Value::Number(a), Value::Number(b)) => {
            a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= tolerance)
        }
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| agree(a, b, tolerance))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len()
                && a.iter().all(|(name, a)| b.get(name).is_some_and(|b| agree(a, b, tolerance)))
        }
        _ => actual == expected,
    }
}
