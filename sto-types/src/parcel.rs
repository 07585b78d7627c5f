//! Values that cannot be cloned or shared.

use std::fmt;
use std::sync::Arc;

use sto_core::in_transaction;
use sto_core::sync::Mutex;

/// A handle to a value that one holder can take, after the commit.
///
/// A transaction may run again, so what it takes out of a collection is a copy. A parcel lets a value
/// that cannot be cloned, or is not `Sync`, travel all the same: the copies are handles to one value.
/// That is dropped with the last handle if nobody takes it.
///
/// ```
/// use sto_types::{Parcel, TQueue, atomically};
///
/// let jobs = TQueue::new();
/// let job = Parcel::<Box<dyn FnOnce() -> u8 + Send>>::new(Box::new(|| 42_u8));
/// atomically(|tx| jobs.push(tx, job.clone()));
///
/// let job = atomically(|tx| jobs.pop_wait(tx));
/// assert_eq!(job.take().map(|run| run()), Some(42));
/// assert!(job.take().is_none());
/// ```
pub struct Parcel<T>(Arc<Mutex<Option<T>>>);

impl<T> Parcel<T> {
    /// Wraps `value`. Do this before the transaction, whose closure then clones the parcel.
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(Some(value))))
    }

    /// The value, unless a holder has taken it already.
    ///
    /// # Panics
    /// In a transaction's closure, since an attempt that aborted would have lost the value. Return the
    /// parcel from the closure, or take it in [`on_commit`](crate::Txn::on_commit).
    #[track_caller]
    pub fn take(&self) -> Option<T> {
        assert!(
            !in_transaction(),
            "a parcel was opened inside a transaction, which may yet run again and so lose the value: \
             return the parcel from the closure, or take it in `tx.on_commit`"
        );
        self.0.lock().take()
    }
}

impl<T> Clone for Parcel<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> From<T> for Parcel<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T> fmt::Debug for Parcel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parcel").field("is_taken", &self.0.lock().is_none()).finish()
    }
}
