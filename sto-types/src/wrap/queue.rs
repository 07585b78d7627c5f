//! The buffer between two stages of a pipeline.
//!
//! One semaphore counts the committed values and one the free slots, so a consumer reaches only
//! committed values at the front while a producer works at the back. Each end has an exclusive lock,
//! which makes the inverses right with any number of producers and consumers.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt;

use sto_core::sync::Mutex;
use sto_core::{TxResult, Txn};

use super::claims::{Claim, WRITE};
use super::locks::Policy;
use super::{Eager, Pessimistic, TSemaphore};

const FRONT: Claim = Claim { element: 0, mode: WRITE };
const BACK: Claim = Claim { element: 1, mode: WRITE };

/// A bounded first-in, first-out queue, boosted so that its two ends work at the same time.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::BlockingQueue;
///
/// let buffer = BlockingQueue::bounded(2);
/// let sum: u32 = std::thread::scope(|scope| {
///     scope.spawn(|| (1..=10).for_each(|n| atomically(|tx| buffer.push(tx, n))));
///     (1..=10).map(|_| atomically(|tx| buffer.pop_wait(tx))).sum()
/// });
/// assert_eq!(sum, 55);
/// ```
///
/// # Conflicts
///
/// Whether the row's operation waits or runs again, while another transaction has done the column's:
///
/// | | a push | a pop | `len` |
/// |---|---|---|---|
/// | a push | yes | only if the queue was full | yes |
/// | a pop | only if the queue was empty | yes | yes |
/// | `len` | yes | yes | no |
///
/// # Costs
///
/// Every operation takes constant time on average.
pub struct BlockingQueue<T> {
    deque: Eager<Mutex<VecDeque<T>>>,
    values: TSemaphore,
    slots: TSemaphore,
    capacity: usize,
}

/// Runs an operation of several steps in a scope, which undoes them all if one panics.
///
/// The closure may catch the panic and commit, and no value or slot must be lost then.
fn whole<R>(tx: &Txn<'_>, steps: impl FnOnce() -> TxResult<R>) -> TxResult<R> {
    let Ok(result) = tx.nested::<_, Infallible>(|_| Ok(steps()?))?;
    Ok(result)
}

impl<T> BlockingQueue<T> {
    /// An empty queue that holds up to `capacity` values.
    ///
    /// # Panics
    /// If `capacity` is zero or over `i64::MAX`.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(capacity > 0, "a queue's capacity must be at least 1");
        Self {
            deque: Eager::with_locks(Mutex::default(), Pessimistic::few()),
            values: TSemaphore::new(0),
            slots: TSemaphore::new(capacity as u64),
            capacity,
        }
    }

    /// The most values that it holds.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Unwraps the values, oldest first.
    pub fn into_inner(self) -> VecDeque<T> {
        self.deque.into_inner().into_inner()
    }
}

impl<T: Send + Sync + 'static> BlockingQueue<T> {
    /// Adds `value` at the back unless the queue is full, and returns whether it did.
    pub fn try_push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        whole(tx, || self.push_in_steps(tx, value))
    }

    fn push_in_steps<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        let deque = self.deque.claim(tx, &[BACK])?;
        if !self.slots.try_acquire(tx)? {
            return Ok(false);
        }
        deque.lock().push_back(value);
        let withdrawn = tx.keep(Cell::new(None));
        self.deque.on_rollback(tx, |deque| withdrawn.set(deque.lock().pop_back()));
        self.values.release(tx).map(|()| true)
    }

    /// Adds `value` at the back, or [retries](Txn::retry) if the queue is full.
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        tx.wait_until(self.try_push(tx, value)?)
    }

    /// Removes the value at the front, and returns a copy of it.
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        whole(tx, || self.pop_in_steps(tx))
    }

    fn pop_in_steps<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let deque = self.deque.claim(tx, &[FRONT])?;
        if !self.values.try_acquire(tx)? {
            return Ok(None);
        }
        let popped = tx.keep(RefCell::new(deque.lock().pop_front()));
        self.deque.on_rollback(tx, |deque| {
            popped.take().into_iter().for_each(|value| deque.lock().push_front(value));
        });
        self.slots.release(tx)?;
        Ok(popped.borrow().clone())
    }

    /// Like [`pop`](Self::pop), but [retries](Txn::retry) if the queue is empty.
    pub fn pop_wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
    where
        T: Clone,
    {
        self.pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// The number of values.
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        Ok(self.values.available(tx)? as usize)
    }

    /// Whether there is no value. It conflicts as [`len`](Self::len) does.
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        Ok(self.len(tx)? == 0)
    }
}

impl<T> IntoIterator for BlockingQueue<T> {
    type Item = T;
    type IntoIter = std::collections::vec_deque::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.into_inner().into_iter()
    }
}

impl<T> fmt::Debug for BlockingQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockingQueue").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}
