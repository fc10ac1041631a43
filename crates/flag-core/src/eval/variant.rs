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
            format!("value-{:08x}", hash.0 as u32).into()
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
