//! Names for values that the vendor has not named.

use std::borrow::Cow;
use std::io;

use serde_json::Value;

/// Dashboards group by these names, so they must not change between releases.
pub(super) fn derived(value: &Value) -> Cow<'static, str> {
    match value {
        Value::Null => "default".into(),
        Value::Bool(true) => "true".into(),
        Value::Bool(false) => "false".into(),
        _ => {
            let mut hash = Fnv(0xcbf2_9ce4_8422_2325);
            // Writing to a hash cannot fail.
            serde_json::to_writer(&mut hash, value).ok();
            let digit = |place: u32| char::from_digit((hash.0 >> (4 * place) & 15) as u32, 16);
            let mut name = String::with_capacity(14);
            name.push_str("value-");
            name.extend((0..8).rev().filter_map(digit));
            name.into()
        }
    }
}

/// FNV-1a with 64 bits.
struct Fnv(u64);

impl io::Write for Fnv {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for byte in bytes {
            self.0 = (self.0 ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
