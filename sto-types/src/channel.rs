//! A queue that can be closed.

use std::convert::Infallible;
use std::{fmt, iter};

use sto_core::{TxResult, Txn, const_unless_loom};

use crate::{TCounter, TQueue};

/// A channel for any number of senders and receivers, whose operations are part of transactions.
///
/// Each value goes to one receiver, oldest first. There are no handles to count, so dropping a reference
/// closes nothing: call [`close`](Self::close). Receivers then get what is left, and after that `None`.
///
/// ```
/// use sto_types::{TChannel, atomically};
///
/// let numbers = TChannel::bounded(2);
/// let sum: u32 = std::thread::scope(|scope| {
///     scope.spawn(|| {
///         (1..=4).for_each(|n| assert!(atomically(|tx| numbers.send(tx, n))));
///         atomically(|tx| numbers.close(tx));
///     });
///     std::iter::from_fn(|| atomically(|tx| numbers.recv(tx))).sum()
/// });
/// assert_eq!(sum, 10);
/// ```
///
/// To wait on several channels, or with a timeout, use [`or_else`](Txn::or_else). A value that cannot
/// be cloned can travel in a [`Parcel`](crate::Parcel).
///
/// # Costs and conflicts
///
/// They are those of a [`TQueue`], whose `push` and `pop` are `send` and `recv` here. Those two also
/// conflict with the `close` that closes the channel. A send wakes one waiting receiver, not all.
pub struct TChannel<T> {
    pub(crate) queue: TQueue<T>,
    /// It is 1 once the channel is closed. Unlike a box, a counter can be made in a constant.
    pub(crate) closed: TCounter,
}

impl<T> TChannel<T> {
    const_unless_loom! {
        /// An open channel with no limit on the values in it. It allocates nothing yet.
        ///
        /// ```
        /// use sto_types::{TChannel, atomically};
        ///
        /// static LOG: TChannel<&str> = TChannel::new();
        /// assert!(atomically(|tx| LOG.send(tx, "started")));
        /// ```
        pub fn new() -> Self {
            Self { queue: TQueue::new(), closed: TCounter::new(0) }
        }
    }

    const_unless_loom! {
        /// An open channel that holds at most `capacity` values. [`TChannel`] has an example.
        ///
        /// # Panics
        /// If `capacity` is zero: a send and a receive in two transactions cannot happen at one moment.
        #[track_caller]
        pub fn bounded(capacity: usize) -> Self {
            assert!(capacity > 0, "a bounded TChannel needs a capacity of at least 1");
            Self { queue: TQueue::bounded(capacity), closed: TCounter::new(0) }
        }
    }

    /// The most values that the channel holds, if it is bounded.
    ///
    /// ```
    /// assert_eq!(sto_types::TChannel::<u8>::bounded(3).capacity(), Some(3));
    /// ```
    pub fn capacity(&self) -> Option<usize> {
        self.queue.capacity()
    }

    /// Unwraps the values that nobody has received, oldest first.
    ///
    /// ```
    /// let letters = sto_types::TChannel::new();
    /// sto_types::atomically(|tx| letters.send(tx, 'a'));
    /// assert_eq!(letters.into_inner(), ['a']);
    /// ```
    pub fn into_inner(self) -> Vec<T> {
        self.queue.into_inner().into()
    }
}

impl<T: Send + Sync + 'static> TChannel<T> {
    /// Sends `value`, and [waits](Txn::retry) for room if it must. `false` means that the channel is
    /// closed, and that the value was dropped. [`TChannel`] has an example.
    pub fn send<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        if self.is_closed(tx)? { Ok(false) } else { self.queue.push(tx, value).map(|()| true) }
    }

    /// Sends `value` unless the channel is full or closed, and says whether it did.
    ///
    /// ```
    /// let slot = sto_types::TChannel::bounded(1);
    /// let offer = |letter| sto_types::atomically(|tx| slot.try_send(tx, letter));
    /// assert_eq!([offer('a'), offer('b')], [true, false]);
    /// ```
    pub fn try_send<'tx>(&'tx self, tx: &Txn<'tx>, value: T) -> TxResult<bool> {
        Ok(!self.is_closed(tx)? && self.queue.try_push(tx, value)?)
    }

    /// Takes the oldest value, and [waits](Txn::retry) for one if it must. `None` means that the channel
    /// is closed and empty. [`TChannel`] has an example.
    pub fn recv<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        if self.is_closed(tx)? { self.queue.pop(tx) } else { self.queue.pop_wait(tx).map(Some) }
    }

    /// Takes the oldest value, if there is one now.
    ///
    /// ```
    /// let quiet = sto_types::TChannel::<u8>::new();
    /// assert_eq!(sto_types::atomically(|tx| quiet.try_recv(tx)), None);
    /// ```
    pub fn try_recv<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        self.queue.pop(tx)
    }

    /// Waits as [`recv`](Self::recv) does, and then takes all the values that there are, up to `limit`.
    ///
    /// The result is empty only if the channel is closed and empty.
    ///
    /// ```
    /// use sto_types::{TChannel, atomically};
    ///
    /// let rows = TChannel::new();
    /// atomically(|tx| (1..=3).try_for_each(|row| rows.send(tx, row).map(drop)).and(rows.close(tx)));
    /// let batch = || atomically(|tx| rows.recv_many(tx, 2));
    /// assert_eq!([batch(), batch(), batch()], [vec![1, 2], vec![3], vec![]]);
    /// ```
    ///
    /// # Panics
    /// If `limit` is zero.
    #[track_caller]
    pub fn recv_many<'tx>(&'tx self, tx: &Txn<'tx>, limit: usize) -> TxResult<Vec<T>>
    where
        T: Clone,
    {
        assert!(limit > 0, "`recv_many` needs a limit of at least 1: no values means closed");
        // In a scope, so that a `Clone` whose panic the closure catches loses no value.
        let Ok(values) = tx.nested::<_, Infallible>(|tx| {
            let rest = iter::from_fn(|| self.try_recv(tx).transpose());
            let values = self.recv(tx)?.map(Ok).into_iter().chain(rest).take(limit);
            Ok(values.collect::<TxResult<_>>()?)
        })?;
        Ok(values)
    }

    /// Refuses all further values, and wakes those who wait. Closing it again changes nothing.
    /// [`TChannel`] has an example.
    pub fn close<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        if self.is_closed(tx)? { Ok(()) } else { self.closed.set(tx, 1) }
    }

    /// Whether the channel is closed. It may still hold values.
    ///
    /// ```
    /// let done = sto_types::TChannel::<()>::new();
    /// assert!(sto_types::atomically(|tx| done.close(tx).and(done.is_closed(tx))));
    /// ```
    pub fn is_closed<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        Ok(self.closed.get(tx)? != 0)
    }

    /// The number of values that wait in the channel.
    ///
    /// ```
    /// let letters = sto_types::TChannel::new();
    /// assert_eq!(sto_types::atomically(|tx| letters.send(tx, 'a').and(letters.len(tx))), 1);
    /// ```
    pub fn len<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<usize> {
        self.queue.len(tx)
    }

    /// Whether no value waits in the channel.
    ///
    /// ```
    /// let quiet = sto_types::TChannel::<u8>::new();
    /// assert!(sto_types::atomically(|tx| quiet.is_empty(tx)));
    /// ```
    pub fn is_empty<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.queue.is_empty(tx)
    }
}

impl<T> Default for TChannel<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TChannel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TChannel").field(&self.queue).finish()
    }
}
