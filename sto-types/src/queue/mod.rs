//! A first-in, first-out queue.

mod fifo;
mod object;
mod past;
mod view;

use std::collections::{VecDeque, vec_deque};
use std::fmt;
use std::num::NonZeroUsize;
use std::ops::RangeBounds;

use sto_core::{TxResult, Txn, const_unless_loom};

use self::fifo::Fifo;
use self::object::Back;
use crate::debug::debug_list;
use crate::sequence::{Staged, Walk, assert_unchanged, conversions, indices};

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
/// There is no `pop_back`, nor any other way to remove or overwrite a value at the back alone.
/// Consumers can ignore producers only because a value that has arrived leaves by the front.
///
/// # Costs
///
/// | operation | time, whatever the transaction has done before |
/// |---|---|
/// | `push`, `push_front`, `pop`, and their variants | constant, amortised |
/// | `peek`, `get`, `len` and comparisons of it, a step of `iter` | constant |
/// | `extend` | linear in the values added |
/// | `drain` | linear in the end of the range |
/// | `retain`, `contains`, `clear` | linear in the length |
///
/// A queue takes a word for each slot, and a box for each value that is not a primitive. It gives
/// room back when seven eighths of it are empty, and an empty one keeps 1,024 slots at most.
///
/// # Conflicts
///
/// Whether a transaction that did the row's operation runs again, if another commits the column's:
///
/// | | `push` | `pop`, `clear` |
/// |---|---|---|
/// | `push`, `push_front`, unbounded | no | no |
/// | either of them, bounded, and a `try_` form that found room | if it takes the last place | no |
/// | a `try_` form that found none | | yes |
/// | `pop`, `pop_if`, `peek`, `get` that found another transaction's value | no | yes |
/// | those that found none, or this transaction's `push` | yes | yes |
/// | those that found this transaction's `push_front` | no | no |
/// | `is_empty`, `is_full`, `len_at_least`, `len_at_most` | if it changes the answer | if it changes the answer |
/// | `len`, `clear`, `retain`, `drain` of a range with no end | yes | yes |
/// | `iter`, `contains`, any other `drain` | if it reached the end | yes |
///
/// `push_front` acts on others as a `push` and a `pop` together do, and so do a `retain` or a `drain`
/// that leave a value in front of one that they remove.
///
/// A transaction that pops or iterates beside a faster producer still ends. Once it has gone 64 to
/// 128 values past where it first saw the end, it conflicts as `len` does, and in time
/// [escalates](crate::Options::escalate_after).
pub struct TQueue<T> {
    back: Back<T>,
    capacity: Option<NonZeroUsize>,
}

impl<T> TQueue<T> {
    const_unless_loom! {
        /// An empty queue with no limit on its length. It allocates nothing yet.
        ///
        /// ```
        /// use sto_types::{TQueue, atomically};
        ///
        /// static JOBS: TQueue<u32> = TQueue::new();
        /// atomically(|tx| JOBS.push(tx, 7));
        /// ```
        pub fn new() -> Self {
            Self { back: Back(Fifo::new()), capacity: None }
        }
    }

    const_unless_loom! {
        /// An empty queue that holds at most `capacity` values. It allocates nothing yet.
        ///
        /// # Panics
        /// If `capacity` is zero: a push and a pop in two transactions cannot happen at one moment.
        #[track_caller]
        pub fn bounded(capacity: usize) -> Self {
            assert!(capacity > 0, "a bounded TQueue needs a capacity of at least 1");
            Self { back: Back(Fifo::new()), capacity: NonZeroUsize::new(capacity) }
        }
    }

    /// This queue with another bound, which its length does not exceed.
    #[cfg(feature = "serde")]
    pub(crate) fn with_bound(self, capacity: Option<NonZeroUsize>) -> Self {
        Self { capacity, ..self }
    }

    /// The most values that the queue holds, if it is bounded.
    pub fn capacity(&self) -> Option<usize> {
        self.capacity.map(NonZeroUsize::get)
    }

    /// Unwraps the values, oldest first.
    pub fn into_inner(mut self) -> VecDeque<T> {
        // SAFETY: `drain` hands the values over.
        self.back.0.drain().map(|raw| unsafe { raw.into_value() }).collect()
    }
}

impl<T: Send + Sync + 'static> TQueue<T> {
    /// Adds `value` at the back. If the queue is full it [retries](Txn::retry), and so waits for room.
    ///
    /// A transaction that needs more room than the queue's capacity waits for ever.
    #[inline]
    pub fn push<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        self.capacity.map_or(Ok(()), |capacity| self.queue_up_if_full(tx, capacity.get()))?;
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
        tx.tick().map(|()| room)
    }

    /// Adds `value` at the front, where the next pop finds it. It waits for room as
    /// [`push`](Self::push) does.
    ///
    /// ```
    /// use sto_types::{TQueue, atomically};
    ///
    /// let jobs = TQueue::from(["routine"]);
    /// atomically(|tx| jobs.push_front(tx, "urgent"));
    /// assert_eq!(jobs.into_inner(), ["urgent", "routine"]);
    /// ```
    pub fn push_front<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<()> {
        tx.wait_until(self.try_push_front(tx, value)?)
    }

    /// Adds `value` at the front unless the queue is full, and says whether it did.
    ///
    /// ```
    /// let slot = sto_types::TQueue::bounded(1);
    /// let put = |value| sto_types::atomically(|tx| slot.try_push_front(tx, value));
    /// assert_eq!([put('a'), put('b')], [true, false]);
    /// ```
    pub fn try_push_front<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        let room = !self.is_full(tx)?;
        if room {
            self.prepend(tx, Staged::new(tx, value));
        }
        tx.tick().map(|()| room)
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
        self.take(tx, |value| T::clone(&value.get()))
    }

    /// Like [`pop`](Self::pop), but lends the value for the rest of the attempt.
    #[inline]
    pub fn pop_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.take(tx, |value| value.value(tx).into_ref(tx))
    }

    /// Like [`pop`](Self::pop), but if the queue is empty it [retries](Txn::retry), and so waits.
    #[inline]
    pub fn pop_wait<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<T>
    where
        T: Clone,
    {
        self.queue_up_if_empty(tx)?;
        self.pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// Like [`pop`](Self::pop), but leaves the value and returns `None` unless `wanted` accepts it.
    ///
    /// # Panics
    /// If `wanted` accepts the value and has changed the front of the queue.
    ///
    /// ```
    /// let due = sto_types::TQueue::from([5, 20]);
    /// let next = || sto_types::atomically(|tx| due.pop_if(tx, |&time| time <= 10));
    /// assert_eq!([next(), next()], [Some(5), None]);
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
        let mark = self.mark(tx);
        if !self.at(tx, 0)?.is_some_and(|value| wanted(&value.get())) {
            return Ok(None);
        }
        assert_unchanged("pop_if", self.mark(tx) == mark);
        self.pop(tx)
    }

    /// A copy of the oldest value, or `None` if the queue is empty.
    #[inline]
    pub fn peek<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        self.get(tx, 0)
    }

    /// A reference to the oldest value, or `None` if the queue is empty.
    #[inline]
    pub fn peek_ref<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        self.get_ref(tx, 0)
    }

    /// A copy of the value at `index` from the front, or `None` if the queue is not that long.
    ///
    /// ```
    /// let line = sto_types::TQueue::from(['a', 'b']);
    /// assert_eq!(sto_types::atomically(|tx| line.get(tx, 1)), Some('b'));
    /// ```
    #[inline]
    pub fn get<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(self.at(tx, index)?.map(|value| T::clone(&value.get())))
    }

    /// Like [`get`](Self::get), with a reference.
    #[inline]
    pub fn get_ref<'tx>(&'tx self, tx: &Txn<'tx>, index: usize) -> TxResult<Option<&'tx T>> {
        Ok(self.at(tx, index)?.map(|value| value.value(tx).into_ref(tx)))
    }

    /// Whether some value equals `value`. It reads from the front, as far as the first that does.
    ///
    /// ```
    /// let line = sto_types::TQueue::from(['a', 'b']);
    /// assert!(sto_types::atomically(|tx| line.contains(tx, &'b')));
    /// ```
    pub fn contains<'tx>(&'tx self, tx: &Txn<'tx>, value: &T) -> TxResult<bool>
    where
        T: PartialEq,
    {
        Walk::new(|index| self.at(tx, index), || self.len(tx)).finds(value)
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
        let mark = self.mark(tx);
        match self.len(tx)? {
            0 => Ok(()),
            len => self.replace_front(tx, len, Vec::new(), mark),
        }
    }

    /// Removes the values in `range`, which counts from the front, and returns copies of them.
    ///
    /// # Panics
    /// If the range starts after its end, or ends after the queue does.
    ///
    /// ```
    /// use sto_types::{TQueue, atomically};
    ///
    /// let inbox = TQueue::from([1, 2, 3]);
    /// assert_eq!(atomically(|tx| inbox.drain(tx, ..2)), [1, 2]);
    /// assert_eq!(atomically(|tx| inbox.drain(tx, ..)), [3]);
    /// ```
    #[track_caller]
    pub fn drain<'tx>(&'tx self, tx: &Txn<'tx>, range: impl RangeBounds<usize>) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        let (mark, range) = (self.mark(tx), indices(range, || self.len(tx))?);
        if range.end > 0 && self.at(tx, range.end - 1)?.is_none() {
            let len = self.len(tx)?;
            panic!("the range ends at {}, past the end of a TQueue of length {len}", range.end);
        } else if range.is_empty() {
            return Ok(Vec::new());
        }
        let mut values = self.front_values(tx, range.end)?;
        let drained = values.drain(range.start..).map(|value| T::clone(&value.get())).collect();
        assert_unchanged("drain", self.mark(tx) == mark);
        self.replace_front(tx, range.end, values, mark).map(|()| drained)
    }

    /// Removes the values that `keep` rejects. It sees each once, oldest first, and none is cloned.
    ///
    /// # Panics
    /// If `keep` changes the front of the queue.
    ///
    /// ```
    /// let jobs = sto_types::TQueue::from([1, 2, 3, 4]);
    /// sto_types::atomically(|tx| jobs.retain(tx, |job| job % 2 == 0));
    /// assert_eq!(jobs.into_inner(), [2, 4]);
    /// ```
    #[track_caller]
    pub fn retain<'tx>(&'tx self, tx: &Txn<'tx>, mut keep: impl FnMut(&T) -> bool) -> TxResult<()> {
        let mark = self.mark(tx);
        let mut values = self.front_values(tx, self.len(tx)?)?;
        // The values behind the last one that is rejected stay where they are.
        let (mut seen, mut changed, len) = (0, 0, values.len());
        values.retain(|value| {
            let kept = keep(&value.get());
            seen += 1;
            changed = if kept { changed } else { seen };
            kept
        });
        assert_unchanged("retain", self.mark(tx) == mark);
        values.truncate(values.len() - (len - changed));
        if changed > 0 { self.replace_front(tx, changed, values, mark) } else { Ok(()) }
    }

    /// The first `count` values. Only an attempt without opacity can find that they are gone.
    fn front_values<'tx>(&'tx self, tx: &Txn<'tx>, count: usize) -> TxResult<Vec<Staged<T>>> {
        (0..count).map(|index| self.at(tx, index)?.ok_or_else(|| tx.conflict(self))).collect()
    }

    /// Copies of the values, oldest first. Each step counts from the front as it is then.
    pub fn iter<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<T>> + fmt::Debug + use<'a, 'tx, T>
    where
        T: Clone,
    {
        Walk::new(|index| self.get(tx, index), || self.len(tx))
    }

    /// Like [`iter`](Self::iter), with references.
    pub fn iter_ref<'a, 'tx>(
        &'tx self,
        tx: &'a Txn<'tx>,
    ) -> impl DoubleEndedIterator<Item = TxResult<&'tx T>> + fmt::Debug + use<'a, 'tx, T> {
        Walk::new(|index| self.get_ref(tx, index), || self.len(tx))
    }
}

conversions!(TQueue, Send + Sync + 'static);

impl<T: Send + Sync + 'static> FromIterator<T> for TQueue<T> {
    /// An unbounded queue.
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self { back: Back(Fifo::holding(Vec::from_iter(values))), capacity: None }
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
