//! The transactional reference count.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use sto_core::sync::Mutex;
use sto_core::{TxResult, Txn, notify};

use super::NonNegativeCounter;

/// A value that is dropped once transactions have released every reference to it.
///
/// A new reference protects the value at once, and a released one stops doing so only after its
/// transaction commits, so no abort can free a value too soon. The value goes shortly after the count
/// reaches zero, outside any transaction. Until then [`try_acquire`](Self::try_acquire) can revive it.
///
/// ```
/// use sto_types::atomically;
/// use sto_types::wrap::TRefCount;
///
/// let page = TRefCount::new(vec![0_u8; 4096]);
/// assert_eq!(atomically(|tx| Ok(page.try_acquire(tx)?.map(Vec::len))), Some(4096));
/// atomically(|tx| page.release(tx).and(page.release(tx)));
/// assert!(atomically(|tx| Ok(page.try_acquire(tx)?.is_none())));
/// ```
///
/// # Conflicts
///
/// Those of [`NonNegativeCounter`]: `try_acquire` and `release` do not conflict, except with `count`.
///
/// # Costs
///
/// Those of [`NonNegativeCounter`]. A `try_acquire` that finds the value gone validates every time.
pub struct TRefCount<T> {
    references: NonNegativeCounter,
    life: Mutex<Life<T>>,
}

struct Life<T> {
    /// The references, with those that may yet commit and those whose release has only just done so.
    holds: u64,
    value: Option<Arc<T>>,
}

impl<T> TRefCount<T> {
    /// Holds `value`, with one reference.
    pub fn new(value: T) -> Self {
        let life = Mutex::new(Life { holds: 1, value: Some(Arc::new(value)) });
        Self { references: NonNegativeCounter::new(1), life }
    }

    /// Unwraps the value, unless it has been dropped.
    pub fn into_inner(self) -> Option<T> {
        self.life.into_inner().value.and_then(Arc::into_inner)
    }

    /// Ends one hold, and returns the value if that was the last.
    fn let_go(&self) -> Option<Arc<T>> {
        let mut life = self.life.lock();
        life.holds -= 1;
        let last = if life.holds == 0 { life.value.take() } else { None };
        drop(life);
        if last.is_some() {
            notify(&self.life, 0);
        }
        last
    }
}

impl<T: Send + Sync + 'static> TRefCount<T> {
    /// Adds a reference and returns the value, or returns `None` if the value has been dropped.
    pub fn try_acquire<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<Option<&'tx T>> {
        let mut life = self.life.lock();
        let value = life.value.clone();
        life.holds += u64::from(value.is_some());
        drop(life);
        let Some(value) = value else {
            // The last release may be newer than the transaction's reads.
            return tx.revalidate().map(|()| None);
        };
        // A sleeper enlists before its hold ends, so the value cannot go unnoticed in between.
        tx.watch(&self.life, 0);
        // This copy outlives the cleanup, so the value is not dropped there.
        let (value, undone) = (tx.keep(value), tx.keep(Cell::new(false)));
        tx.on_rollback(|| undone.set(true));
        tx.on_cleanup(|_| drop(undone.get().then(|| self.let_go())));
        self.references.increment(tx).map(|()| Some(&**value))
    }

    /// Removes a reference.
    ///
    /// # Panics
    /// If there is none.
    #[track_caller]
    pub fn release<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<()> {
        assert!(self.references.try_decrement(tx)?, "released a value that has no references");
        tx.on_commit(|| drop(self.let_go()));
        Ok(())
    }

    /// The number of references.
    pub fn count<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
        self.references.get(tx)
    }
}

impl<T> fmt::Debug for TRefCount<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.references.debug(f, "TRefCount")
    }
}
