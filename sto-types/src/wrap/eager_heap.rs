//! Proust's eager priority queue.

use std::cell::RefCell;

use sto_core::{TxResult, Txn};

use super::locked_heap::{LockedHeap, over_locked_heap};
use super::locks::Policy;
use super::{Eager, Pessimistic, heap_claims};

/// A priority queue, greatest first, that changes a concurrent heap at once and undoes on an abort.
///
/// It locks the greatest value apart from the others. So, unlike in a [`BoostedHeap`](super::BoostedHeap),
/// a push that leaves the greatest value as it is does not wait for a `peek`.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::EagerPriorityQueue;
///
/// let bids = EagerPriorityQueue::from([20, 35]);
/// assert_eq!(atomically(|tx| bids.push(tx, 30).and(bids.peek(tx))), Some(35));
/// assert_eq!(atomically(|tx| Ok((bids.pop(tx)?, bids.len(tx)?))), (Some(35), 2));
/// assert!(atomically(|tx| bids.contains(tx, &30)));
/// ```
///
/// # Conflicts
///
/// Those of a [`LazyPriorityQueue`](super::LazyPriorityQueue) with pessimistic locks.
///
/// # Costs
///
/// `push` and `pop` take amortised logarithmic time, `peek` and `len` constant, and `contains` linear.
/// Each also revalidates what the transaction has read from native types.
pub struct EagerPriorityQueue<T>(Eager<LockedHeap<T>>);

over_locked_heap!(EagerPriorityQueue);

impl<T: Ord + Send + Sync + 'static> EagerPriorityQueue<T> {
    /// Adds `value`.
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        const ONCE: &str = "the claims come before the push";
        let value = RefCell::new(Some(value));
        let claims = |heap: &LockedHeap<T>| {
            // Until the claims are made another may pop it, and its destructor must not run here.
            let greatest = tx.keep(heap.greatest(tx)).as_ref().map(|holder| &holder.value);
            heap_claims::push(value.borrow().as_ref().expect(ONCE), greatest)
        };
        let push = |heap: &LockedHeap<T>| heap.push(tx, value.take().expect(ONCE)).clone();
        self.0.write(tx, claims, push, |heap, holder| heap.withdraw(&holder)).map(drop)
    }

    /// Removes the greatest value, and returns a copy of it.
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let mut popped = None;
        let pop = |heap: &LockedHeap<T>| {
            let (holder, copy) = heap.pop(tx)?;
            popped = Some(copy);
            Some(holder)
        };
        let put_back = |heap: &LockedHeap<T>, holder: Option<_>| {
            holder.iter().for_each(|holder| heap.put_back(holder));
        };
        self.0.write(tx, |_| heap_claims::pop(), pop, put_back)?;
        Ok(popped)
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
        let greatest = self.0.read(tx, |_| heap_claims::top(), |heap| heap.greatest(tx))?;
        Ok(greatest.map(|holder| holder.value.clone()))
    }

    /// Whether some value equals `value`. It conflicts as [`len`](Self::len) does.
    pub fn contains<'tx>(&'tx self, tx: &Txn<'tx>, value: &T) -> TxResult<bool> {
        self.0.read(tx, |_| heap_claims::contents(), |heap| heap.contains(value))
    }

    /// The number of values.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.0.read(tx, |_| heap_claims::contents(), LockedHeap::len)
    }

    /// Whether there is no value. It conflicts as [`peek`](Self::peek) does.
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.0.read(tx, |_| heap_claims::top(), |heap| heap.greatest(tx).is_none())
    }
}
