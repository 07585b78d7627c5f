//! What the queues and the vector share.

mod displaced;
mod iter;
mod lengths;
mod list;
mod pursuit;
mod ring;
mod value;

use std::ops::{Bound, Range, RangeBounds};

use sto_core::TxResult;

pub(crate) use displaced::{Displaced, Kept, Loans};
pub(crate) use iter::Walk;
pub(crate) use lengths::Lengths;
pub(crate) use list::{List, Splice};
pub(crate) use pursuit::Pursuit;
pub(crate) use ring::{Ring, Slots};
pub(crate) use value::{Place, Raw, Staged, drop_all};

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

/// Like [`assert_undisturbed`], for a `method` that calls a function of the user's or many `Clone`s.
#[track_caller]
pub(crate) fn assert_unchanged(method: &str, same: bool) {
    assert!(same, "a collection was changed by code that its own `{method}` called");
}

/// The indices in `range`. It asks for the length only if the range has no end.
///
/// # Panics
/// If the range starts after its end.
#[track_caller]
pub(crate) fn indices(
    range: impl RangeBounds<usize>,
    len: impl FnOnce() -> TxResult<usize>,
) -> TxResult<Range<usize>> {
    // No collection is as long as `usize::MAX`, so a bound that saturates is still out of range.
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&end) => end.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => len()?,
    };
    assert!(start <= end, "the range starts at {start} but ends at {end}");
    Ok(start..end)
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
