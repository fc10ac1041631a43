//! Short texts, compared a word at a time.

/// `a == b`. The keys, names and ids of flags are too short for a call to `memcmp` to pay.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn equal(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    let (a, b) = (a.as_ref(), b.as_ref());
    if a.len() != b.len() {
        return false;
    }
    match a.len() {
        0 => true,
        length @ 1..4 => {
            [0, length / 2, length - 1].iter().fold(true, |all, &i| all & (a[i] == b[i]))
        }
        4..8 => ends::<4>(a, b),
        8..=16 => ends::<8>(a, b),
        17..=32 => ends::<16>(a, b),
        33..=64 => ends::<32>(a, b),
        _ => a == b,
    }
}

/// Compares the first and the last `N` bytes, which can overlap.
#[cfg_attr(not(debug_assertions), inline(always))]
fn ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
    (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
}

/// A text of up to seven bytes as one word, which no other text has. Its top bit is clear.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) const fn pack(text: &str) -> Option<u64> {
    let (bytes, length) = (text.as_bytes(), text.len());
    let word = match (bytes.first_chunk(), bytes.last_chunk()) {
        _ if length > 7 => return None,
        (Some(head), Some(tail)) => {
            u32::from_le_bytes(*head) as u64
                | (u32::from_le_bytes(*tail) as u64) << (8 * (length - 4))
        }
        _ if length == 0 => 0,
        _ => u32::from_le_bytes([bytes[0], bytes[length / 2], bytes[length - 1], 0]) as u64,
    };
    Some(word | (length as u64) << 56)
}
