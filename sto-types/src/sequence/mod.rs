//! What the queues and the vector share.

mod iter;
mod lengths;
mod list;
mod ring;
mod value;

pub(crate) use iter::Walk;
pub(crate) use lengths::Lengths;
pub(crate) use list::List;
pub(crate) use ring::{Ring, Slots};
pub(crate) use value::{Place, Raw, Staged, Value, drop_all};

/// Refuses to finish a pop unless the transaction's changes are the `same` as when it found the value.
///
/// The value's code has run since, and may have had the transaction at hand. To go on from stale
/// changes could give a value two owners.
#[inline(always)]
pub(crate) fn assert_undisturbed<T>(same: impl FnOnce() -> bool) {
    assert!(
        crate::cell::is_inline::<T>() || same(),
        "a value's `Clone` or `Ord` changed its collection while it was being popped"
    );
}

/// Implements the conversions that follow from `new` and `FromIterator`.
macro_rules! conversions {
    ($name:ident, $($bound:tt)*) => {
        impl<T> Default for $name<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: $($bound)*> From<Vec<T>> for $name<T> {
            fn from(values: Vec<T>) -> Self {
                Self::from_iter(values)
            }
        }

        impl<T: $($bound)*, const N: usize> From<[T; N]> for $name<T> {
            fn from(values: [T; N]) -> Self {
                Self::from_iter(values)
            }
        }
    };
}
pub(crate) use conversions;
