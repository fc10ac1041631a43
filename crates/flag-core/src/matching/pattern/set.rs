//! Sets of UTF-16 code units, and JavaScript's way of ignoring case.

/// Letters with the same upper case as another, and which are not that one's lower case.
#[rustfmt::skip]
const VARIANTS: [u16; 25] = [
    0xb5, 0x1c5, 0x1c8, 0x1cb, 0x1f2, 0x345, 0x3c2, 0x3d0, 0x3d1, 0x3d5, 0x3d6, 0x3f0, 0x3f1, 0x3f5,
    0x1c80, 0x1c81, 0x1c82, 0x1c83, 0x1c84, 0x1c85, 0x1c86, 0x1c87, 0x1c88, 0x1e9b, 0x1fbe,
];

#[derive(Debug)]
pub(super) struct UnitSet {
    /// The answers for ASCII, with case and negation applied.
    ascii: [u64; 2],
    beyond: Box<[(u16, u16)]>,
    negated: bool,
    ignore_case: bool,
}

impl UnitSet {
    pub(super) fn new(ranges: &[(u16, u16)], negated: bool, ignore_case: bool) -> Self {
        const UPPER: u128 = ((1 << 26) - 1) << b'A';
        let bits =
            |&(low, high): &(u16, u16)| (u128::MAX << low) & (u128::MAX >> (127 - high.min(127)));
        let mut ascii =
            ranges.iter().filter(|range| range.0 < 128).map(bits).fold(0, |all, it| all | it);
        if ignore_case {
            ascii |= (ascii & UPPER) << 32 | (ascii >> 32) & UPPER;
        }
        let ascii = if negated { !ascii } else { ascii };
        let beyond = ranges.iter().filter(|range| range.1 >= 128).copied().collect();
        Self { ascii: [ascii as u64, (ascii >> 64) as u64], beyond, negated, ignore_case }
    }

    #[inline]
    pub(super) fn contains(&self, unit: u16) -> bool {
        match self.ascii.get(usize::from(unit / 64)) {
            Some(word) => word >> (unit % 64) & 1 == 1,
            None => self.lists_beyond_ascii(unit) != self.negated,
        }
    }

    fn lists_beyond_ascii(&self, unit: u16) -> bool {
        let lists = |unit: &u16| self.beyond.iter().any(|(low, high)| (low..=high).contains(&unit));
        lists(&unit)
            || self.ignore_case && !self.beyond.is_empty() && {
                let upper = canonical(unit);
                let lower = char::from_u32(upper.into()).and_then(|it| single(it.to_lowercase()));
                let mut kin = [upper].into_iter().chain(lower).chain(VARIANTS).filter(lists);
                kin.any(|other| canonical(other) == upper)
            }
    }
}

/// The unit's upper case, unless that is several units or would join ASCII with what is not.
pub(super) fn canonical(unit: u16) -> u16 {
    let upper = char::from_u32(unit.into()).and_then(|it| single(it.to_uppercase()));
    upper.filter(|upper| (*upper < 128) == (unit < 128)).unwrap_or(unit)
}

fn single(mut letters: impl Iterator<Item = char>) -> Option<u16> {
    u16::try_from(u32::from(letters.next()?)).ok().filter(|_| letters.next().is_none())
}
