//! The sorted linked lists.
//!
//! [`chain`] is the concurrent structure, and [`ops`] says what transactions depend on.

mod chain;
mod front;
mod methods;
mod ops;

use std::borrow::Borrow;
use std::fmt;

use sto_core::{Guard, TxResult, Txn, atomically};

use chain::{Chain, Place};
use methods::impl_list;
use ops::List;

use crate::debug::{debug_list, debug_set};
use crate::map::{self, Entry, Index, Link, Size};

/// A sorted linked list that transactions share, in which elements may be equal.
///
/// It suits many short collections: an empty one is six words and allocates nothing. A search takes
/// linear time and no lock, and the transaction tracks nothing for the elements that it passes.
/// Equal elements lie in the order that `insert` was called, whichever transaction commits first.
/// The order decides where an element goes, so there is no `push_front` or `push_back`. For a
/// sequence in an order of your own, use a [`TQueue`](crate::TQueue) or a [`TVector`](crate::TVector).
///
/// ```
/// use sto_types::{TList, atomically};
///
/// let bids = TList::from([30, 10]);
/// atomically(|tx| {
///     bids.insert(tx, 30)?;
///     bids.insert(tx, 20)?;
///     bids.remove(tx, &10)
/// });
/// assert_eq!(bids.into_inner(), [20, 30, 30]);
/// ```
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | insert `x` | remove that `x` | insert or remove elsewhere |
/// |---|---|---|---|
/// | `insert(x)` | no | no | no |
/// | `get(x)`, `contains(x)` or `remove(x)` that finds it | no | yes | no |
/// | one that misses | yes | | only next to `x` |
/// | `first` or `pop_first` that gives `x` | no | yes | only before `x` |
/// | `len`, `iter`, `retain`, `drain` | yes | yes | yes |
/// | `len_at_most`, `len_at_least` | if the answer changes | if the answer changes | if the answer changes |
///
/// "Next to" means as far as the nearest element on either side, that element included. A miss or
/// `first` conflicts with an insert from when that is made, even if it does not commit. A transaction
/// that sleeps after a miss is woken by any insert.
///
/// # Costs
///
/// | operation | time |
/// |---|---|
/// | `insert`, `get`, `contains`, `remove` and the like | in proportion to the elements up to that one |
/// | `first`, `pop_first` | O(1), on average over a transaction |
/// | `iter`, `retain`, `clear`, `drain`, `into_iter` | in proportion to the elements that it passes |
/// | `collect` | O(*n* log *n*) |
/// | `len` and its comparisons | O(1), once the first call has counted the transaction's own writes |
///
/// An element that the transaction has removed stays in the list until the transaction ends, and
/// unlinking it then may cost another search. Searches and walks pass it too, except that they skip
/// what `pop_first` has taken. An element takes five words more than its own size, which are freed
/// when it is removed.
pub struct TList<T> {
    chain: Chain<T>,
    size: Size,
}

/// A sorted linked list that transactions share, in which no two elements are equal.
///
/// It costs what a [`TList`] does. An element may carry data that its order ignores, which makes the
/// list a small map: [`get`](Self::get) gives the very element that was inserted.
///
/// ```
/// use sto_types::{TListSet, atomically};
///
/// let seats = TListSet::new();
/// assert!(atomically(|tx| seats.insert(tx, "12A")));
/// assert!(!atomically(|tx| seats.insert(tx, "12A")));
/// assert_eq!(atomically(|tx| seats.len(tx)), 1);
/// ```
///
/// # Conflicts
///
/// As for a [`TList`], except that `insert` reads:
///
/// | | insert `x` | remove `x` | insert or remove elsewhere |
/// |---|---|---|---|
/// | `insert(x)` that adds it | yes, even if that does not commit | no | no |
/// | `insert(x)` that finds it | no | yes | no |
pub struct TListSet<T> {
    chain: Chain<T>,
    size: Size,
}

impl<T: Ord + Send + Sync + 'static> TList<T> {
    /// Adds `element` after those that equal it, and reads nothing.
    #[inline]
    pub fn insert<'tx>(&'tx self, tx: &Txn<'tx>, element: T) -> TxResult<()> {
        map::ops::put(self, tx, element, ())
    }
}

impl<T: Ord + Send + Sync + 'static> TListSet<T> {
    /// Adds `element` unless one equals it, and returns whether it did.
    #[inline]
    pub fn insert<'tx>(&'tx self, tx: &Txn<'tx>, element: T) -> TxResult<bool> {
        match map::ops::claim_and_get(self, tx, element)? {
            (place, None) => map::ops::set(self, tx, place, ()).map(|()| true),
            (_, Some(_)) => Ok(false),
        }
    }
}

impl_list!(TList, unique = false, debug = debug_list);
impl_list!(TListSet, unique = true, debug = debug_set);

/// Sorts the elements, and keeps equal ones in their order.
impl<T: Ord> FromIterator<T> for TList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut elements = Vec::from_iter(elements);
        elements.sort();
        Self::from_sorted(elements)
    }
}

/// Sorts the elements, and keeps the first of equal ones, as `insert` would.
impl<T: Ord> FromIterator<T> for TListSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let mut elements = Vec::from_iter(elements);
        elements.sort();
        elements.dedup_by(|later, earlier| T::cmp(later, earlier).is_eq());
        Self::from_sorted(elements)
    }
}
