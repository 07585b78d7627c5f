//! The boosted heap.
//!
//! A heap cannot remove a given value, so the inverse of a push marks it as withdrawn, and whoever
//! meets it later throws it out. The inverse of a pop sets the value aside for the next operation to
//! put back. Neither compares anything, so neither can panic.

use std::collections::BinaryHeap;
use std::fmt;
use std::sync::Arc;

use sto_core::sync::atomic::AtomicBool;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::sync::{Mutex, SHRUNK};
use sto_core::{TxResult, Txn};

use super::claims::{Claim, READ, UPDATE, WRITE};
use super::locks::Policy;
use super::{Eager, Pessimistic};

/// Withdrawn values that may stay in the heap, beyond one for each that is present.
const SLACK: usize = if SHRUNK { 0 } else { 32 };

/// A priority queue, greatest first, boosted so that pushes share its lock.
///
/// The order among equal values is not specified.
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
/// | | `push` | `peek`, `len` | `pop` |
/// |---|---|---|---|
/// | `push` | no | yes | yes |
/// | `peek`, `len` | yes | no | yes |
/// | `pop` | yes | yes | yes |
pub struct BoostedHeap<T>(Eager<Mutex<Heap<T>>>);

struct Holder<T> {
    value: T,
    /// Relaxed: it is used under the heap's mutex.
    withdrawn: AtomicBool,
}

/// A binary heap that compares first and moves afterwards, so that a panic in `Ord` leaves it whole.
struct Heap<T> {
    ordered: Vec<Arc<Holder<T>>>,
    /// Still to be put in order.
    loose: Vec<Arc<Holder<T>>>,
    len: usize,
}

impl<T> Holder<T> {
    fn new(value: T) -> Arc<Self> {
        Arc::new(Self { value, withdrawn: AtomicBool::new(false) })
    }

    fn is_withdrawn(&self) -> bool {
        self.withdrawn.load(Relaxed)
    }
}

impl<T: Ord + 'static> Heap<T> {
    fn insert(&mut self, holder: &Arc<Holder<T>>) {
        let (mut at, mut place) = (self.ordered.len(), self.ordered.len());
        while place > 0 && holder.value > self.ordered[(place - 1) / 2].value {
            place = (place - 1) / 2;
        }
        self.ordered.push(holder.clone());
        while at > place {
            self.ordered.swap(at, (at - 1) / 2);
            at = (at - 1) / 2;
        }
    }

    /// The heap is not empty.
    fn remove_root(&mut self) -> Arc<Holder<T>> {
        let (last, mut place) = (self.ordered.len() - 1, 0);
        let value = |at: usize| &self.ordered[at].value;
        while 2 * place + 1 < last {
            let left = 2 * place + 1;
            let child = left + usize::from(left + 1 < last && value(left + 1) > value(left));
            if value(child) <= value(last) {
                break;
            }
            place = child;
        }
        let root = self.ordered.swap_remove(0);
        // Counted from one, a place's leading bits are its ancestors.
        for depth in (0..(place + 1).ilog2()).rev() {
            let child = ((place + 1) >> depth) - 1;
            self.ordered.swap(child, (child - 1) / 2);
        }
        root
    }

    /// Brings the greatest value to the root. What is thrown out is dropped when the attempt ends.
    fn greatest(&mut self, tx: &Txn<'_>) -> Option<&Arc<Holder<T>>> {
        while let Some(holder) = self.loose.last().cloned() {
            self.insert(&holder);
            self.loose.pop();
        }
        while self.ordered.first()?.is_withdrawn() {
            tx.keep(self.remove_root());
        }
        self.ordered.first()
    }

    /// Throws out the withdrawn values if they are many, since small ones would never reach the root.
    fn tidy(&mut self, tx: &Txn<'_>) {
        if self.ordered.len() + self.loose.len() > 2 * self.len + SLACK {
            self.loose.append(&mut self.ordered);
            tx.keep(Vec::from_iter(self.loose.extract_if(.., |holder| holder.is_withdrawn())));
        }
    }
}

impl<T> BoostedHeap<T> {
    /// An empty heap.
    pub fn new() -> Self {
        Self::with_locks(Pessimistic::few())
    }

    /// An empty heap with these locks. With [`Pessimistic::exclusive`], pushes conflict too.
    pub fn with_locks(locks: Pessimistic) -> Self {
        let heap = Heap { ordered: Vec::new(), loose: Vec::new(), len: 0 };
        Self(Eager::with_locks(Mutex::new(heap), locks))
    }

    /// Unwraps the values.
    pub fn into_inner(self) -> BinaryHeap<T>
    where
        T: Ord,
    {
        let heap = self.0.into_inner().into_inner();
        let holders = heap.ordered.into_iter().chain(heap.loose).filter_map(Arc::into_inner);
        holders.filter(|holder| !holder.is_withdrawn()).map(|holder| holder.value).collect()
    }
}

impl<T: Ord + Send + Sync + 'static> BoostedHeap<T> {
    /// Adds `value`.
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        let holder = tx.keep(Holder::new(value));
        let mut heap = self.lock(tx, UPDATE)?.lock();
        heap.tidy(tx);
        heap.insert(holder);
        heap.len += 1;
        drop(heap);
        self.0.on_rollback(tx, |heap| {
            let mut heap = heap.lock();
            holder.withdrawn.store(true, Relaxed);
            heap.len -= 1;
        });
        Ok(())
    }

    /// Removes the greatest value, and returns a copy of it.
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let heap = self.lock(tx, WRITE)?;
        let Some(greatest) = heap.lock().greatest(tx).cloned() else { return Ok(None) };
        // The copy comes first, so that a `Clone` that panics leaves the value in the heap.
        let copy = greatest.value.clone();
        let mut heap = heap.lock();
        assert!(
            heap.greatest(tx).is_some_and(|now| Arc::ptr_eq(now, &greatest)),
            "a value's `Clone` changed its collection while it was being popped"
        );
        let holder = tx.keep(heap.remove_root());
        heap.len -= 1;
        drop(heap);
        self.0.on_rollback(tx, |heap| {
            let mut heap = heap.lock();
            heap.loose.push(holder.clone());
            heap.len += 1;
        });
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
        let greatest = self.lock(tx, READ)?.lock().greatest(tx).cloned();
        Ok(greatest.map(|holder| holder.value.clone()))
    }

    /// The number of values.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        Ok(self.lock(tx, READ)?.lock().len)
    }

    /// Whether there is no value. It conflicts as [`len`](Self::len) does.
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        Ok(self.len(tx)? == 0)
    }

    #[inline]
    fn lock<'tx>(&'tx self, tx: &Txn<'tx>, mode: u8) -> TxResult<&'tx Mutex<Heap<T>>> {
        self.0.claim(tx, &[Claim { element: 0, mode }])
    }
}

impl<T> Default for BoostedHeap<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> FromIterator<T> for BoostedHeap<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let loose: Vec<_> = values.into_iter().map(Holder::new).collect();
        let heap = Heap { ordered: Vec::new(), len: loose.len(), loose };
        Self(Eager::with_locks(Mutex::new(heap), Pessimistic::few()))
    }
}

impl<T, const N: usize> From<[T; N]> for BoostedHeap<T> {
    fn from(values: [T; N]) -> Self {
        values.into_iter().collect()
    }
}

impl<T: Ord> IntoIterator for BoostedHeap<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    /// The values, greatest first.
    fn into_iter(self) -> Self::IntoIter {
        let mut values = self.into_inner().into_sorted_vec();
        values.reverse();
        values.into_iter()
    }
}

impl<T> fmt::Debug for BoostedHeap<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoostedHeap").finish_non_exhaustive()
    }
}
