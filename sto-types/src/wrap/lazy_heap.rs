//! Proust's lazy priority queue.

use std::collections::BinaryHeap;
use std::fmt;
use std::sync::Arc;

use sto_core::{TxResult, Txn};

use super::leftist::Leftist;
use super::{Locks, Optimistic, Snapshot, heap_claims};

/// A priority queue, greatest first, whose changes are replayed on a persistent heap at the commit.
///
/// A push that leaves the greatest value as it is conflicts with no other such push, and with no `peek`.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::LazyPriorityQueue;
///
/// let bids: LazyPriorityQueue<u32> = [20, 35].into();
/// assert_eq!(atomically(|tx| bids.push(tx, 30).and(bids.peek(tx))), Some(35));
/// ```
///
/// # Conflicts
///
/// With pessimistic locks, whether the two operations wait for each other. With optimistic ones,
/// whether the row's runs again if the column's commits; a `peek` or `len` never makes another do so.
///
/// | | `push` of no more than the greatest | other `push`, `pop` | `peek` | `len` |
/// |---|---|---|---|---|
/// | `push` of no more than the greatest | no | yes | no | yes |
/// | other `push`, `pop` | yes | yes | yes | yes |
/// | `peek` | no | yes | no | no |
/// | `len` | yes | yes | no | no |
pub struct LazyPriorityQueue<T, L = Optimistic>(Snapshot<Leftist<T>, L>);

impl<T, L: Locks> LazyPriorityQueue<T, L> {
    /// An empty queue.
    pub fn new() -> Self {
        Self(Snapshot::with_locks(Leftist::default(), L::few()))
    }
}

impl<T: Ord + Send + Sync + 'static, L: Locks> LazyPriorityQueue<T, L> {
    /// Adds `value`.
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        let value = tx.keep(Arc::new(value));
        let claims = |heap: &Leftist<T>| heap_claims::push(value, heap.greatest());
        let logged = value.clone();
        self.0.write(tx, claims, move |heap| heap.push(logged.clone()))
    }

    /// Removes the greatest value, and returns a copy of it.
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let claims = |_: &_| heap_claims::pop();
        self.0.write_then(tx, claims, Leftist::pop, |popped| popped.as_deref().cloned())
    }

    /// Like [`pop`](Self::pop), but [retries](Txn::retry) if the queue is empty.
    pub fn pop_wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
    where
        T: Clone,
    {
        self.pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// A copy of the greatest value.
    pub fn peek<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let claims = |_: &_| heap_claims::top();
        self.0.read(tx, claims, |heap| heap.greatest().map(|value| T::clone(value)))
    }

    /// Whether some value equals `value`. It takes linear time, and conflicts as [`len`](Self::len) does.
    ///
    /// ```
    /// let bids: sto_types::wrap::LazyPriorityQueue<u32> = [20, 35].into();
    /// assert!(sto_types::atomically(|tx| bids.contains(tx, &20)));
    /// ```
    pub fn contains<'tx>(&'tx self, tx: &Txn<'tx>, value: &T) -> TxResult<bool> {
        self.0.read(
            tx,
            |_| heap_claims::contents(),
            |heap| heap.values().any(|ours| **ours == *value),
        )
    }

    /// The number of values.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.0.read(tx, |_| heap_claims::contents(), Leftist::len)
    }

    /// Whether there is no value. It conflicts as [`peek`](Self::peek) does.
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.0.read(tx, |_| heap_claims::top(), |heap| heap.greatest().is_none())
    }

    /// Unwraps the values.
    pub fn into_inner(self) -> BinaryHeap<T>
    where
        T: Clone,
    {
        let values = Vec::from_iter(self.0.into_inner().values().cloned());
        values.into_iter().map(Arc::unwrap_or_clone).collect()
    }
}

impl<T, L: Locks> Default for LazyPriorityQueue<T, L> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Ord, L: Locks> FromIterator<T> for LazyPriorityQueue<T, L> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut heap = Leftist::default();
        values.into_iter().for_each(|value| heap.push(Arc::new(value)));
        Self(Snapshot::with_locks(heap, L::few()))
    }
}

impl<T: Ord, L: Locks, const N: usize> From<[T; N]> for LazyPriorityQueue<T, L> {
    fn from(values: [T; N]) -> Self {
        Self::from_iter(values)
    }
}

impl<T: Ord + Clone + Send + Sync + 'static, L: Locks> IntoIterator for LazyPriorityQueue<T, L> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    /// The values, greatest first.
    fn into_iter(self) -> Self::IntoIter {
        let mut values = self.into_inner().into_sorted_vec();
        values.reverse();
        values.into_iter()
    }
}

impl<T, L> fmt::Debug for LazyPriorityQueue<T, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LazyPriorityQueue").finish_non_exhaustive()
    }
}
