use std::ops::Not;

/// The answer to a condition. Neither `Unknown` nor its negation matches anybody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Truth {
    False,
    Unknown,
    True,
}

impl Truth {
    #[inline]
    pub(crate) fn holds(self) -> bool {
        self == Self::True
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn all<T>(
        items: impl IntoIterator<Item = T>,
        mut test: impl FnMut(T) -> Self,
    ) -> Self {
        let mut answer = Self::True;
        for item in items {
            match test(item) {
                Self::False => return Self::False,
                other => answer = answer.min(other),
            }
        }
        answer
    }

    #[inline]
    pub(crate) fn any<T>(
        items: impl IntoIterator<Item = T>,
        mut test: impl FnMut(T) -> Self,
    ) -> Self {
        !Self::all(items, |item| !test(item))
    }
}

impl Not for Truth {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        match self {
            Self::False => Self::True,
            Self::Unknown => Self::Unknown,
            Self::True => Self::False,
        }
    }
}

impl From<bool> for Truth {
    #[inline]
    fn from(holds: bool) -> Self {
        if holds { Self::True } else { Self::False }
    }
}
