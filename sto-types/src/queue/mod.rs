//! A first-in, first-out queue.

mod fifo;
mod view;

use std::collections::{VecDeque, vec_deque};
use std::fmt;
use std::num::NonZeroUsize;

use sto_core::{TxResult, Txn};

use self::fifo::Fifo;
use crate::sequence::{Raw, Walk, conversions};
use crate::snapshot::debug_list;

/// A first-in, first-out queue, whose producers conflict neither with each other nor with consumers.
///
/// ```
/// use sto_types::{TQueue, atomically};
///
/// let jobs = TQueue::bounded(2);
/// std::thread::scope(|scope| {
///     scope.spawn(|| (1..=4).for_each(|job| atomically(|tx| jobs.push(tx, job))));
///     let done: Vec<i32> = (0..4).map(|_| atomically(|tx| jobs.pop_wait(tx))).collect();
///     assert_eq!(done, [1, 2, 3, 4]);
/// });
/// ```
///
/// A push or a pop takes amortised constant time. Like a [`VecDeque`], the queue keeps the room that
/// its greatest length needed until it is dropped.
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | `push` | `pop` |
/// |---|---|---|
/// | `push`, unbounded | no | no |
/// | `push`, bounded, and `try_push` that found room | if it takes the last place | no |
/// | `try_push` that found none | | yes |
/// | `pop`, `peek` that found another transaction's value | no | yes |
/// | `pop`, `peek` that found none, or this transaction's | yes | |
/// | `is_empty`, `is_full`, `len_at_least`, `len_at_most` | if it changes the answer | if it changes the answer |
/// | `len` | yes | yes |
/// | `iter` | if it reached the end | yes |
pub struct TQueue<T> {
    fifo: Fifo<T>,
    capacity: Option<NonZeroUsize>,
}

impl<T> TQueue<T> {
    /// An empty queue with no limit on its length. It allocates nothing yet.
    pub fn new() -> Self {
        Self { fifo: Fifo::new(), capacity: None }
    }

    /// An empty queue that holds at most `capacity` values. It allocates nothing yet.
    ///
    /// # Panics
    /// If `capacity` is zero: a push and a pop in two transactions cannot happen at one moment.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(capacity > 0, "a bounded TQueue needs a capacity of at least 1");
        Self { fifo: Fifo::new(), capacity: NonZeroUsize::new(capacity) }
    }

    /// The most values that the queue holds, if it is bounded.
    pub fn capacity(&self) -> Option<usize> {
        self.capacity.map(NonZeroUsize::get)
    }

    /// Unwraps the values, oldest first.
    pub fn into_inner(mut self) -> VecDeque<T> {
        // SAFETY: `drain` hands the values over.
        self.fifo.drain().map(|raw| unsafe { raw.into_value() }).collect()
    }
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// Adds `value` at the back. If the queue is full it [retries](Txn::retry), and so waits for room.
    ///
    /// A transaction that needs more room than the queue's capacity waits for ever.
    #[inline]
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        tx.wait_until(self.try_push(tx, value)?)
    }

    /// Adds `value` at the back unless the queue is full, and says whether it did.
    ///
    /// ```
    /// use sto_types::{TQueue, atomically};
    ///
    /// let slot = TQueue::bounded(1);
    /// assert!(atomically(|tx| slot.try_push(tx, 'a')));
    /// assert!(!atomically(|tx| slot.try_push(tx, 'b')));
    /// ```
    #[inline]
    pub fn try_push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        let room = !self.is_full(tx)?;
        if room {
            self.append(tx, value);
        }
        Ok(room)
    }

    /// Pushes each of `values` in turn.
    pub fn extend<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        values: impl IntoIterator<Item = T>,
    ) -> TxResult<()> {
        values.into_iter().try_for_each(|value| self.push(tx, value))
    }

    /// Removes the oldest value and returns a copy of it, or `None` if the queue is empty.
    ///
    /// ```
    /// use sto_types::{TQueue, atomically};
    ///
    /// let line = TQueue::from(["first"]);
    /// assert_eq!(atomically(|tx| Ok([line.pop(tx)?, line.pop(tx)?])), [Some("first"), None]);
    /// ```
    #[inline]
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        self.take(tx, |value| T::clone(&value))
    }

    /// Like [`pop`](Self::pop), but lends the value for the rest of the attempt.
    #[inline]
    pub fn pop_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.take(tx, |value| value.into_ref(tx))
    }

    /// Like [`pop`](Self::pop), but if the queue is empty it [retries](Txn::retry), and so waits.
    #[inline]
    pub fn pop_wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
    where
        T: Clone,
    {
        self.pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// A copy of the oldest value, or `None` if the queue is empty.
    #[inline]
    pub fn peek<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(self.at(tx, 0)?.as_deref().cloned())
    }

    /// A reference to the oldest value, or `None` if the queue is empty.
    #[inline]
    pub fn peek_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        Ok(self.at(tx, 0)?.map(|value| value.into_ref(tx)))
    }

    /// The number of values. The transaction then conflicts with every push and pop.
    #[inline]
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.count(tx)
    }

    /// Whether there is no value. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        Ok(!self.reaches(tx, 1)?)
    }

    /// Whether the length is `n` or more. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn len_at_least<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        self.reaches(tx, n)
    }

    /// Whether the length is `n` or less. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn len_at_most<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        Ok(!self.reaches(tx, n.saturating_add(1))?)
    }

    /// Whether a push would wait. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn is_full<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.capacity.map_or(Ok(false), |capacity| self.reaches(tx, capacity.get()))
    }

    /// Removes every value.
    pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        while self.take(tx, drop)?.is_some() {}
        Ok(())
    }

    /// Copies of the values, oldest first. Each step counts from the front as it is then.
    pub fn iter<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<T>> + fmt::Debug + use<'a, 'tx, T>
    where
        T: Clone,
    {
        Walk::new(|index| Ok(self.at(tx, index)?.as_deref().cloned()), || self.len(tx))
    }

    /// Like [`iter`](Self::iter), with references.
    pub fn iter_ref<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<&'tx T>> + fmt::Debug + use<'a, 'tx, T> {
        Walk::new(|index| Ok(self.at(tx, index)?.map(|value| value.into_ref(tx))), || self.len(tx))
    }
}

conversions!(TQueue, Send + Sync + 'static);

impl<T: Send + Sync + 'static> FromIterator<T> for TQueue<T> {
    /// An unbounded queue.
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let queue = Self::new();
        queue.fifo.append(Vec::from_iter(values).into_iter().map(Raw::new));
        queue
    }
}

impl<T> IntoIterator for TQueue<T> {
    type Item = T;
    type IntoIter = vec_deque::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.into_inner().into_iter()
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_list(f, "TQueue", self, |queue, tx| {
            queue.iter_ref(tx).map(|value| Ok(value? as _)).collect()
        })
    }
}
