//! Sets of UTF-16 code units, and JavaScript's way of ignoring case.

use super::syntax::SPACE;
use crate::matching::Map;

/// Until a pattern has this many sets, it is quicker not to look for one that is there already.
const FEWEST_TO_SHARE: usize = 32;

/// Letters with the same upper case as another, and which are not that one's lower case.
#[rustfmt::skip]
const VARIANTS: [u16; 25] = [
    0xb5, 0x1c5, 0x1c8, 0x1cb, 0x1f2, 0x345, 0x3c2, 0x3d0, 0x3d1, 0x3d5, 0x3d6, 0x3f0, 0x3f1, 0x3f5,
    0x1c80, 0x1c81, 0x1c82, 0x1c83, 0x1c84, 0x1c85, 0x1c86, 0x1c87, 0x1c88, 0x1e9b, 0x1fbe,
];

/// A pattern's sets. A long list repeats the same few, and holds each of them once.
#[derive(Debug, Default)]
pub(super) struct Sets {
    pub(super) all: Vec<UnitSet>,
    indices: Map<UnitSet, u32>,
}

impl Sets {
    /// The index of `set`, which is added if need be.
    pub(super) fn add(&mut self, set: UnitSet) -> u32 {
        let next = self.all.len() as u32;
        if self.all.len() >= FEWEST_TO_SHARE {
            if let Some(index) = self.indices.get(&set) {
                return *index;
            }
            self.indices.insert(set.clone(), next);
        }
        self.all.push(set);
        next
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct UnitSet {
    /// The answers for ASCII, with case and negation applied.
    ascii: [u64; 2],
    /// The ranges past ASCII, in order and apart.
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
        let past_ascii = ranges.iter().filter(|range| range.1 >= 128);
        let mut beyond: Vec<_> = past_ascii.map(|&(low, high)| (low.max(128), high)).collect();
        beyond.sort_unstable();
        beyond.dedup_by(|next, kept| {
            let touches = next.0 <= kept.1.saturating_add(1);
            if touches {
                kept.1 = kept.1.max(next.1);
            }
            touches
        });
        let beyond = beyond.into();
        Self { ascii: [ascii as u64, (ascii >> 64) as u64], beyond, negated, ignore_case }
    }

    #[inline]
    pub(super) fn contains(&self, unit: u16) -> bool {
        match self.ascii.get(usize::from(unit / 64)) {
            Some(word) => word >> (unit % 64) & 1 == 1,
            None => self.lists_beyond_ascii(unit) != self.negated,
        }
    }

    /// The memory that it holds outside itself.
    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.beyond)
    }

    /// A bit for each ASCII member.
    pub(super) fn ascii(&self) -> u128 {
        u128::from(self.ascii[1]) << 64 | u128::from(self.ascii[0])
    }

    /// Whether it holds the units that are neither ASCII nor [spaces](is_space), if it holds all
    /// of them or none. That is so for `.`, `\w`, `\s` and any class that is written in ASCII.
    pub(super) fn holds_foreign_units(&self) -> Option<bool> {
        let foreign_in = |&(low, high): &(u16, u16)| {
            let length = |low: u16, high: u16| (u32::from(high) + 1).saturating_sub(low.into());
            let spaces: u32 = SPACE.iter().map(|it| length(it.0.max(low), it.1.min(high))).sum();
            length(low, high) - spaces
        };
        match self.beyond.iter().map(foreign_in).sum() {
            0 => Some(self.negated),
            listed => (foreign_in(&(128, u16::MAX)) == listed).then_some(!self.negated),
        }
    }

    fn lists_beyond_ascii(&self, unit: u16) -> bool {
        let lists = |unit: &u16| {
            let first_not_below = self.beyond.partition_point(|range| range.1 < *unit);
            self.beyond.get(first_not_below).is_some_and(|range| range.0 <= *unit)
        };
        lists(&unit)
            || self.ignore_case && !self.beyond.is_empty() && {
                let upper = canonical(unit);
                let lower = char::from_u32(upper.into()).and_then(|it| single(it.to_lowercase()));
                let mut kin = [upper].into_iter().chain(lower).chain(VARIANTS).filter(lists);
                kin.any(|other| canonical(other) == upper)
            }
    }
}

pub(super) fn is_space(unit: u16) -> bool {
    SPACE.iter().any(|range| (range.0..=range.1).contains(&unit))
}

pub(super) fn is_word(unit: u16) -> bool {
    u8::try_from(unit).is_ok_and(|it| it.is_ascii_alphanumeric() || it == b'_')
}

/// An ASCII letter in lower case, and any other unit as it is.
#[inline]
pub(super) fn lower(unit: u16) -> u16 {
    if (0x41..=0x5a).contains(&unit) { unit | 0x20 } else { unit }
}

/// The unit's upper case, unless that is several units or would join ASCII with what is not.
pub(super) fn canonical(unit: u16) -> u16 {
    let upper = char::from_u32(unit.into()).and_then(|it| single(it.to_uppercase()));
    upper.filter(|upper| (*upper < 128) == (unit < 128)).unwrap_or(unit)
}

fn single(mut letters: impl Iterator<Item = char>) -> Option<u16> {
    u16::try_from(u32::from(letters.next()?)).ok().filter(|_| letters.next().is_none())
}
