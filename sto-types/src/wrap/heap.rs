//! The boosted heap.

use sto_core::{TxResult, Txn};

use super::claims::{Claim, READ, UPDATE, WRITE};
use super::locked_heap::{LockedHeap, over_locked_heap};
use super::locks::Policy;
use super::{Eager, Pessimistic};

/// A priority queue, greatest first, boosted so that pushes share its lock.
///
/// The heap beneath has a lock for each node, so those pushes run at the same time. The order among
/// equal values is not specified.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::BoostedHeap;
///
/// let jobs = BoostedHeap::from([3, 8]);
/// assert_eq!(atomically(|tx| jobs.push(tx, 5).and(jobs.pop(tx))), Some(8));
/// ```
///
/// # Conflicts
///
/// Whether the row's operation waits or runs again, while another transaction has done the column's:
///
/// | | `push` | `peek`, `len`, `contains` | `pop` |
/// |---|---|---|---|
/// | `push` | no | yes | yes |
/// | `peek`, `len`, `contains` | yes | no | yes |
/// | `pop` | yes | yes | yes |
///
/// # Costs
///
/// `push` and `pop` take amortised logarithmic time, `peek` and `len` constant, and `contains` linear.
pub struct BoostedHeap<T>(Eager<LockedHeap<T>>);

over_locked_heap!(BoostedHeap);

impl<T> BoostedHeap<T> {
    /// An empty heap with these locks. With [`Pessimistic::exclusive`], pushes conflict too.
    pub fn with_locks(locks: Pessimistic) -> Self {
        Self(Eager::with_locks(LockedHeap::from_iter([]), locks))
    }
}

impl<T: Ord + Send + Sync + 'static> BoostedHeap<T> {
    /// Adds `value`.
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        let holder = self.lock(tx, UPDATE)?.push(tx, value);
        self.0.on_rollback(tx, |heap| heap.withdraw(holder));
        Ok(())
    }

    /// Removes the greatest value, and returns a copy of it.
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let Some((holder, copy)) = self.lock(tx, WRITE)?.pop(tx) else { return Ok(None) };
        let holder = tx.keep(holder);
        self.0.on_rollback(tx, |heap| heap.put_back(holder));
        Ok(Some(copy))
    }

    /// Like [`pop`](Self::pop), but [retries](Txn::retry) if the heap is empty.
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
        Ok(self.lock(tx, READ)?.greatest(tx).map(|holder| holder.value.clone()))
    }

    /// Whether some value equals `value`.
    ///
    /// ```
    /// let jobs = sto_types::wrap::BoostedHeap::from([3, 8]);
    /// assert!(sto_types::atomically(|tx| jobs.contains(tx, &3)));
    /// ```
    pub fn contains<'tx>(&'tx self, tx: &Txn<'tx>, value: &T) -> TxResult<bool> {
        Ok(self.lock(tx, READ)?.contains(value))
    }

    /// The number of values.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        Ok(self.lock(tx, READ)?.len())
    }

    /// Whether there is no value. It conflicts as [`len`](Self::len) does.
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        Ok(self.len(tx)? == 0)
    }

    #[inline]
    fn lock<'tx>(&'tx self, tx: &Txn<'tx>, mode: u8) -> TxResult<&'tx LockedHeap<T>> {
        self.0.claim(tx, &[Claim { element: 0, mode }])
    }
}
