//! A queue that gives up its greatest value first.

mod heap;
mod object;
mod past;
mod ranking;
mod view;

use std::collections::BinaryHeap;
use std::convert::Infallible;
use std::{fmt, iter};

use sto_core::{TxResult, Txn, const_unless_loom, fail};

use self::ranking::Ranking;
use self::view::View;
use crate::debug::debug_list;
use crate::sequence::{Raw, assert_unchanged, conversions};

/// A priority queue: as with [`BinaryHeap`], the greatest value comes out first.
///
/// Equal values all survive, and come out in no promised order. Wrap values in
/// [`Reverse`](std::cmp::Reverse) to have the least first.
///
/// ```
/// use sto_types::{TPriorityQueue, atomically};
///
/// let tasks = TPriorityQueue::from([(1, "sweep"), (5, "cook")]);
/// let next = atomically(|tx| {
///     tasks.push(tx, (9, "put out the fire"))?;
///     Ok([tasks.pop_wait(tx)?, tasks.pop_wait(tx)?])
/// });
/// assert_eq!(next, [(9, "put out the fire"), (5, "cook")]);
/// ```
///
/// Commits that change the queue take turns at one lock, and compare values while they hold it, so
/// `Ord` should be quick, and should neither wait nor use the queue. If it panics, the commit writes
/// nothing. The queue puts off some comparisons, so the panic may reach a later transaction than the
/// one that pushed.
///
/// # Costs
///
/// | operation | time, whatever the transaction has done before |
/// |---|---|
/// | `push`, `pop`, `peek`, and their variants | logarithmic, amortised |
/// | `len` and comparisons of it | constant |
/// | `extend` | that of pushing each value |
/// | `to_vec`, `drain`, `retain`, `clear` | that of popping each value |
///
/// A queue takes one or two words for each value, and a box for each that is not a primitive. It gives
/// room back as it shrinks, and an empty one keeps about 20 kB at most.
///
/// There is no `peek_mut`, since a value's place depends on it: pop the value, and push the new one.
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | `push` of a greater value than it found | any other `push` | `pop` |
/// |---|---|---|---|
/// | `push` | no | no | no |
/// | `pop`, `peek` that found another transaction's value | yes | no | yes |
/// | `pop`, `peek` that found this transaction's | yes | no | may |
/// | `pop`, `peek` that found none | yes | yes | |
/// | `is_empty`, `len_at_least`, `len_at_most` | if it changes the answer | if it changes the answer | if it changes the answer |
/// | `len`, `to_vec`, `drain`, `retain`, `clear` | yes | yes | yes |
///
/// `pop_if` conflicts as `peek` does. A `retain` that removes a value acts on others as a `pop` does.
///
/// A transaction that pops beside a faster producer still ends. Once it has popped 64 to 128 values
/// more than it first saw, it conflicts as `len` does, and in time
/// [escalates](crate::Options::escalate_after).
pub struct TPriorityQueue<T>(Ranking<T>);

impl<T> TPriorityQueue<T> {
    const_unless_loom! {
        /// An empty queue. It allocates nothing yet.
        ///
        /// ```
        /// use sto_types::{TPriorityQueue, atomically};
        ///
        /// static BIDS: TPriorityQueue<u32> = TPriorityQueue::new();
        /// atomically(|tx| BIDS.push(tx, 20));
        /// ```
        pub fn new() -> Self {
            Self(Ranking::new(Vec::new()))
        }
    }

    /// Unwraps the values.
    pub fn into_inner(mut self) -> BinaryHeap<T>
    where
        T: Ord,
    {
        // SAFETY: `drain` hands the values over.
        self.0.drain().map(|raw| unsafe { raw.into_value() }).collect()
    }
}

impl<T: Ord + Send + Sync + 'static> TPriorityQueue<T> {
    /// Adds `value`, without reading the queue.
    #[inline]
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        View::new(self, tx).push(value);
        tx.tick()
    }

    /// Pushes each of `values`.
    pub fn extend<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        values: impl IntoIterator<Item = T>,
    ) -> TxResult<()> {
        let view = View::new(self, tx);
        values.into_iter().try_for_each(|value| {
            view.push(value);
            tx.tick()
        })
    }

    /// Removes the greatest value and returns a copy of it, or `None` if the queue is empty.
    ///
    /// ```
    /// use std::cmp::Reverse;
    /// use sto_types::{TPriorityQueue, atomically};
    ///
    /// let deadlines = TPriorityQueue::from([Reverse(30), Reverse(10)]);
    /// assert_eq!(atomically(|tx| deadlines.pop(tx)), Some(Reverse(10)));
    /// ```
    #[inline]
    pub fn pop<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        View::new(self, tx).take(|value| T::clone(&value.get()))
    }

    /// Like [`pop`](Self::pop), but lends the value for the rest of the attempt.
    #[inline]
    pub fn pop_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        View::new(self, tx).take(|value| value.value(tx).into_ref(tx))
    }

    /// Like [`pop`](Self::pop), but if the queue is empty it [retries](Txn::retry), and so waits.
    #[inline]
    pub fn pop_wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
    where
        T: Clone,
    {
        let queue = &self.0;
        if queue.len() == 0
            && tx.find(queue, &()).is_none()
            && !tx.is_snapshot()
            && let (0, stamp) = tx.peek(self, &queue.version, || queue.len())?
        {
            return tx.retry_in_turn(&queue.version, stamp);
        }
        self.pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// Like [`pop`](Self::pop), but leaves the value and returns `None` unless `wanted` accepts it.
    ///
    /// # Panics
    /// If `wanted` accepts the value and has changed the queue.
    ///
    /// ```
    /// let bids = sto_types::TPriorityQueue::from([20, 35]);
    /// let sell = || sto_types::atomically(|tx| bids.pop_if(tx, |&bid| bid >= 30));
    /// assert_eq!([sell(), sell()], [Some(35), None]);
    /// ```
    #[track_caller]
    pub fn pop_if<'tx>(
        &'tx self,
        tx: &Txn<'tx>,
        wanted: impl FnOnce(&T) -> bool,
    ) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let view = View::new(self, tx);
        let mark = view.mark();
        if !view.greatest()?.is_some_and(|(value, _)| wanted(&value.get())) {
            return Ok(None);
        }
        assert_unchanged("pop_if", view.mark() == mark);
        self.pop(tx)
    }

    /// A copy of the value that a pop would remove, or `None` if the queue is empty.
    #[inline]
    pub fn peek<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(View::new(self, tx).greatest()?.map(|(value, _)| T::clone(&value.get())))
    }

    /// A reference to the value that a pop would remove, or `None` if the queue is empty.
    #[inline]
    pub fn peek_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        Ok(View::new(self, tx).greatest()?.map(|(value, _)| value.value(tx).into_ref(tx)))
    }

    /// The number of values. The transaction then conflicts with every change to that.
    #[inline]
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        View::new(self, tx).len()
    }

    /// Whether there is no value. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.len_at_most(tx, 0)
    }

    /// Whether the length is `n` or more. The transaction depends on the answer and not on the length.
    ///
    /// ```
    /// let bids = sto_types::TPriorityQueue::from([20, 35]);
    /// assert!(sto_types::atomically(|tx| Ok(bids.len_at_least(tx, 2)? && bids.len_at_most(tx, 2)?)));
    /// ```
    #[inline]
    pub fn len_at_least<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        View::new(self, tx).reaches(n)
    }

    /// Whether the length is `n` or less. The transaction depends on the answer and not on the length.
    #[inline]
    pub fn len_at_most<'tx>(&'tx self, tx: &Txn<'tx>, n: usize) -> TxResult<bool> {
        Ok(!self.len_at_least(tx, n.saturating_add(1))?)
    }

    /// Copies of the values, greatest first, at the cost of popping each. It conflicts with every change.
    ///
    /// ```
    /// let bids = sto_types::TPriorityQueue::from([20, 35]);
    /// assert_eq!(sto_types::atomically(|tx| bids.to_vec(tx)), [35, 20]);
    /// ```
    pub fn to_vec<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        let view = View::new(self, tx);
        if view.changes() == (0, 0) {
            let ranked = (0..view.len()?)
                .map(|rank| view.greater(rank, None)?.ok_or_else(|| tx.conflict(self)));
            return ranked.map(|found| Ok(T::clone(&found?.0.get()))).collect();
        }
        // Failing undoes the pops, and keeps what they observed.
        let Err(values) = tx.nested::<Infallible, _>(|tx| fail(self.pop_all(tx)?))?;
        Ok(values)
    }

    /// Removes every value, and returns copies of them, greatest first.
    ///
    /// ```
    /// let bids = sto_types::TPriorityQueue::from([20, 35]);
    /// assert_eq!(sto_types::atomically(|tx| bids.drain(tx)), [35, 20]);
    /// assert!(bids.into_inner().is_empty());
    /// ```
    pub fn drain<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        // In a scope, so that a panic which the closure catches loses no value.
        let Ok(values) = tx.nested::<_, Infallible>(|tx| Ok(self.pop_all(tx)?))?;
        Ok(values)
    }

    fn pop_all<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        // Reading the length first makes the attempt lose as soon as another transaction pushes.
        self.len(tx)?;
        iter::from_fn(|| self.pop(tx).transpose()).collect()
    }

    /// Removes the values that `keep` rejects. It sees each once, in no promised order, and none is
    /// cloned.
    ///
    /// # Panics
    /// If `keep` changes the queue.
    ///
    /// ```
    /// let bids = sto_types::TPriorityQueue::from([20, 35, 50]);
    /// sto_types::atomically(|tx| bids.retain(tx, |&bid| bid != 35));
    /// assert_eq!(Vec::from_iter(bids), [50, 20]);
    /// ```
    #[track_caller]
    pub fn retain<'tx>(&'tx self, tx: &Txn<'tx>, keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        View::new(self, tx).retain(keep)
    }

    /// The values, greatest first, for a transaction that has not written to the queue.
    pub(crate) fn ranked<'tx>(&'tx self, tx: &Txn<'tx>) -> impl Iterator<Item = TxResult<&'tx T>> {
        let view = View::new(self, tx);
        let ranked = (0..).map_while(move |rank| view.greater(rank, None).transpose());
        ranked.map(|found| Ok(found?.0.value(tx).into_ref(tx)))
    }

    /// Removes every value, at the cost of popping each.
    pub fn clear<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        self.retain(tx, |_| false)
    }
}

conversions!(TPriorityQueue, Ord + Send + Sync + 'static);

impl<T: Ord + Send + Sync + 'static> FromIterator<T> for TPriorityQueue<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        // A sorted list is a heap.
        let mut values = Vec::from_iter(values);
        values.sort_unstable_by(|a, b| b.cmp(a));
        Self(Ranking::new(values.into_iter().map(Raw::new).collect()))
    }
}

impl<T: Ord> IntoIterator for TPriorityQueue<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    /// The values, greatest first.
    fn into_iter(self) -> Self::IntoIter {
        let mut values = self.into_inner().into_vec();
        values.sort_unstable_by(|a, b| b.cmp(a));
        values.into_iter()
    }
}

impl<T: fmt::Debug + Ord + Send + Sync + 'static> fmt::Debug for TPriorityQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_list(f, "TPriorityQueue", self, |queue, tx| {
            queue.ranked(tx).map(|value| Ok(value? as _)).collect()
        })
    }
}
