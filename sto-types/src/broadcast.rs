//! A channel on which every subscriber gets every message.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use sto_core::{TxResult, Txn};

use crate::{TArray, TBox};

/// A channel on which each [subscriber](Self::subscribe) gets a copy of every later message.
///
/// ```
/// use sto_types::{RecvError, TBroadcast, atomically};
///
/// let news = TBroadcast::bounded(2);
/// let [quick, slow] = [(); 2].map(|()| atomically(|tx| news.subscribe(tx)));
/// for headline in ["rain", "wind", "sun"] {
///     atomically(|tx| news.send(tx, headline));
///     assert_eq!(atomically(|tx| quick.recv(tx)), Ok(headline));
/// }
/// atomically(|tx| news.close(tx));
///
/// let next = || atomically(|tx| slow.recv(tx));
/// assert_eq!(next(), Err(RecvError::Lagged(1)));
/// assert_eq!([next(), next(), next()], [Ok("wind"), Ok("sun"), Err(RecvError::Closed)]);
/// ```
///
/// # Slow subscribers
///
/// A sender never waits. The channel keeps its last `capacity` messages, whether or not they have been
/// read. A subscriber that falls further behind is [told how many it has missed](RecvError::Lagged), and
/// goes on from the oldest that is kept. So one that is dropped or stuck costs the others nothing. To
/// make senders wait instead, give each subscriber a bounded [`TChannel`](crate::TChannel), and send to
/// them all in one transaction.
///
/// # Costs and conflicts
///
/// Each operation takes constant time, however many subscribers there are. Whether a transaction that
/// did the row's operation runs again, if another commits the column's:
///
/// | | `send` | `recv` on the same subscriber | on another | `close` |
/// |---|---|---|---|---|
/// | `send` | yes | no | no | yes |
/// | `subscribe` | yes | | no | no |
/// | `recv` that found a message | if it overwrites that one | yes | no | no |
/// | `recv` that had lagged | yes | yes | no | no |
/// | `recv` or `try_recv` that found none | yes | no | no | yes |
pub struct TBroadcast<T>(Arc<Ring<T>>);

struct Ring<T> {
    /// Message number `n` is at `n` modulo the length, with its number.
    slots: TArray<Option<(u64, T)>>,
    sent: TBox<u64>,
    closed: TBox<bool>,
}

impl<T: Send + Sync + 'static> Ring<T> {
    fn capacity(&self) -> u64 {
        self.slots.len() as u64
    }

    fn slot(&self, number: u64) -> usize {
        (number % self.capacity()) as usize
    }
}

impl<T: Send + Sync + 'static> TBroadcast<T> {
    /// An open channel that keeps its last `capacity` messages. It allocates room for them now.
    /// [`TBroadcast`] has an example.
    ///
    /// # Panics
    /// If `capacity` is zero.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(capacity > 0, "a TBroadcast needs a capacity of at least 1");
        let slots = TArray::from_fn(capacity, |_| None);
        Self(Arc::new(Ring { slots, sent: TBox::new(0), closed: TBox::new(false) }))
    }

    /// How many messages a subscriber can fall behind without missing one.
    ///
    /// ```
    /// assert_eq!(sto_types::TBroadcast::<u8>::bounded(16).capacity(), 16);
    /// ```
    pub fn capacity(&self) -> usize {
        self.0.slots.len()
    }

    /// A subscriber that gets the messages sent from here on. Drop it to unsubscribe.
    /// [`TBroadcast`] has an example.
    pub fn subscribe<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<TSubscriber<T>> {
        Ok(TSubscriber { ring: self.0.clone(), next: TBox::new(self.0.sent.get(tx)?) })
    }

    /// Sends `message` to the subscribers, if there are any. `false` means that the channel is closed,
    /// and that the message was dropped. [`TBroadcast`] has an example.
    pub fn send<'tx>(&'tx self, tx: &Txn<'tx>, message: T) -> TxResult<bool> {
        if self.is_closed(tx)? {
            return Ok(false);
        }
        let number = self.0.sent.get(tx)?;
        self.0.slots.set(tx, self.0.slot(number), Some((number, message)))?;
        self.0.sent.set(tx, number + 1).map(|()| true)
    }

    /// Refuses all further messages. Subscribers still get those that are kept. Dropping the channel
    /// does not close it. [`TBroadcast`] has an example.
    pub fn close<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        if self.is_closed(tx)? { Ok(()) } else { self.0.closed.set(tx, true) }
    }

    /// Whether the channel is closed.
    ///
    /// ```
    /// let news = sto_types::TBroadcast::<u8>::bounded(1);
    /// assert!(!sto_types::atomically(|tx| news.is_closed(tx)));
    /// ```
    pub fn is_closed<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.0.closed.get(tx)
    }
}

/// One reader's place in a [`TBroadcast`], which has an example.
pub struct TSubscriber<T> {
    ring: Arc<Ring<T>>,
    /// The number of the message that it gets next.
    next: TBox<u64>,
}

impl<T: Clone + Send + Sync + 'static> TSubscriber<T> {
    /// Takes the next message, and [waits](Txn::retry) for one if it must. [`TBroadcast`] has an example.
    ///
    /// # Errors
    /// The inner error says that messages were missed, or that there will be no more.
    pub fn recv<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Result<T, RecvError>> {
        self.try_recv(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// Like [`recv`](Self::recv), but returns `None` where that would wait.
    ///
    /// ```
    /// use sto_types::{TBroadcast, atomically};
    ///
    /// let news = TBroadcast::<u8>::bounded(1);
    /// let reader = atomically(|tx| news.subscribe(tx));
    /// assert_eq!(atomically(|tx| reader.try_recv(tx)), None);
    /// ```
    pub fn try_recv<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<Result<T, RecvError>>> {
        let (ring, next) = (&*self.ring, self.next.get(tx)?);
        let (received, after) = match ring.slots.get_ref(tx, ring.slot(next))? {
            Some((number, message)) if *number == next => (Ok(message.clone()), next + 1),
            Some((number, _)) if *number > next => {
                // Without opacity the two reads may disagree, until the attempt is run again.
                let oldest = ring.sent.get(tx)?.saturating_sub(ring.capacity()).max(next);
                (Err(RecvError::Lagged(oldest - next)), oldest)
            }
            _ => return Ok(ring.closed.get(tx)?.then_some(Err(RecvError::Closed))),
        };
        self.next.set(tx, after).map(|()| Some(received))
    }
}

/// Why a [`TSubscriber`] got no message. [`TBroadcast`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RecvError {
    /// The channel is closed, and the subscriber has had all that was kept.
    Closed,
    /// So many messages were overwritten before the subscriber took them. It can go on receiving.
    Lagged(u64),
}

impl fmt::Display for RecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed => f.write_str("the broadcast channel is closed"),
            Self::Lagged(1) => f.write_str("the subscriber fell behind and missed a message"),
            Self::Lagged(count) => {
                write!(f, "the subscriber fell behind and missed {count} messages")
            }
        }
    }
}

impl Error for RecvError {}

impl<T> fmt::Debug for TBroadcast<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TBroadcast").field("sent", &self.0.sent).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for TSubscriber<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TSubscriber").field("next", &self.next).finish_non_exhaustive()
    }
}
