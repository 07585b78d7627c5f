//! The transactional semaphore.

use std::fmt;

use sto_core::{TxResult, Txn};

use super::NonNegativeCounter;

/// A semaphore whose permits are taken at once and released when the transaction commits.
///
/// A permit stays taken after the commit, until some transaction releases one. An abort gives it back.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::TSemaphore;
///
/// let ready = TSemaphore::new(0);
/// std::thread::scope(|scope| {
///     scope.spawn(|| atomically(|tx| ready.release(tx)));
///     atomically(|tx| ready.acquire(tx));
/// });
/// assert!(!atomically(|tx| ready.try_acquire(tx)));
/// ```
///
/// # Conflicts
///
/// Those of [`NonNegativeCounter`]: transactions do not conflict while there are permits to spare.
///
/// # Costs
///
/// Those of [`NonNegativeCounter`]: every operation takes constant time.
#[derive(Default)]
pub struct TSemaphore(NonNegativeCounter);

impl TSemaphore {
    /// A semaphore with this many permits.
    ///
    /// # Panics
    /// If `permits` is over `i64::MAX`.
    #[track_caller]
    pub fn new(permits: u64) -> Self {
        Self(NonNegativeCounter::new(permits))
    }

    /// Takes a permit if there is one, and returns whether it did.
    #[inline]
    pub fn try_acquire<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<bool> {
        self.0.try_decrement(tx)
    }

    /// Takes a permit, or [retries](Txn::retry) if there is none.
    #[inline]
    pub fn acquire<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        tx.wait_until(self.try_acquire(tx)?)
    }

    /// Adds a permit, which this transaction can take at once and others after its commit.
    #[inline]
    pub fn release<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        self.0.increment(tx)
    }

    /// The number of permits. It conflicts with every change.
    pub fn available<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
        self.0.get(tx)
    }
}

impl fmt::Debug for TSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.debug(f, "TSemaphore")
    }
}
