use std::cmp::Ordering;

/// A comparison operator. Each bit of the discriminant accepts one [`Ordering`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Less = 0b001,
    Equal = 0b010,
    Greater = 0b100,
    LessOrEqual = 0b011,
    GreaterOrEqual = 0b110,
    NotEqual = 0b101,
}

impl Order {
    #[inline]
    pub(crate) fn accepts(self, ordering: Ordering) -> bool {
        (self as u8 >> (ordering as i8 + 1)) & 1 == 1
    }

    /// Whether `left` and `right` are in this order. Nothing is in any order with NaN.
    #[inline]
    pub(crate) fn holds<T: PartialOrd + ?Sized>(self, left: &T, right: &T) -> bool {
        left.partial_cmp(right).is_some_and(|ordering| self.accepts(ordering))
    }
}
