//! The contract between the runtime and a datatype.

use std::fmt;
use std::hash::Hash;

use super::{Check, Commit};
use crate::version::Stamp;

/// A datatype that takes part in the commit protocol.
///
/// An operation reads through [`Txn::read`](crate::Txn::read) and buffers its write in an item, from
/// [`Txn::item`](crate::Txn::item). When the closure returns, the runtime goes through the items, in
/// the order they were made, once for each step:
///
/// | phase | callback | for items with |
/// |---|---|---|
/// | 1 | [`lock`](Self::lock), then [`check_predicate`](Self::check_predicate) | a write; a predicate |
/// | 2 | [`check`](Self::check) | a read |
/// | 3 | [`install`](Self::install) | a write |
/// | cleanup | [`unlock`](Self::unlock), then [`cleanup`](Self::cleanup) | a lock; all items |
///
/// An opaque transaction that wrote nothing skips to `cleanup`. A wrong implementation gives wrong
/// answers and never undefined behaviour.
///
/// ```
/// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
/// use sto_core::{Commit, TItem, TObject, TxResult, Txn, Version, atomically};
///
/// /// A high-water mark. Raising it reads nothing, so raises never conflict.
/// #[derive(Default)]
/// struct Peak {
///     version: Version,
///     value: AtomicU64,
/// }
///
/// impl Peak {
///     fn raise<'tx>(&'tx self, tx: &Txn<'tx>, to: u64) -> TxResult<()> {
///         let item = tx.item(self, ());
///         item.set_write(to.max(item.write().unwrap_or(0)));
///         Ok(())
///     }
///
///     fn get<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
///         let (value, _) = tx.read(self, &self.version, || self.value.load(Relaxed))?;
///         Ok(value.max(tx.find(self, &()).and_then(|item| item.write()).unwrap_or(0)))
///     }
/// }
///
/// impl TObject for Peak {
///     type Key = ();
///     type Write = u64;
///     type Predicate = ();
///
///     fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
///         commit.lock(&self.version).is_some()
///     }
///
///     fn install<'tx>(&'tx self, item: &mut TItem<Self>, _: &Commit<'tx>) {
///         self.value.fetch_max(item.take_write().unwrap_or(0), Relaxed);
///     }
/// }
///
/// let peak = Peak::default();
/// atomically(|tx| peak.raise(tx, 8));
/// assert_eq!(atomically(|tx| peak.raise(tx, 5).and(peak.get(tx))), 8);
/// ```
#[allow(unused_variables, reason = "the defaults name their arguments for the documentation")]
pub trait TObject: Sized + 'static {
    /// Tells this object's items apart. `()` if it has one. All values of a zero-sized key are equal.
    type Key: Eq + Hash + 'static;
    /// A pending change. Rolling back to a savepoint restores the earlier one.
    type Write: 'static;
    /// A condition on the object that must hold for the transaction to commit. A rollback keeps it.
    type Predicate: 'static;

    /// Set this to `false` if the type has neither `unlock` nor `cleanup`, to save calling them.
    const CLEANS_UP: bool = true;

    /// Set this to `true` if the operations name all that [`check`](Self::check) depends on, by reading
    /// versions or with [`Txn::protect`](crate::Txn::protect).
    ///
    /// Otherwise an escalated transaction calls the checks early, to see which versions they look at.
    /// If they look at none, it holds back every writer in the process.
    const PROTECTS_ITSELF: bool = false;

    /// Locks what the write will change, usually with [`Commit::lock`]. `false` aborts the attempt.
    ///
    /// It must not wait without bound, and must release any lock of its own before it fails.
    fn lock<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) -> bool;

    /// Says whether the predicate holds, reading all that it depends on through [`Check::read`].
    ///
    /// It is also called to revalidate. The default says no.
    fn check_predicate<'tx>(&'tx self, item: &TItem<Self>, check: &Check<'tx>) -> bool {
        false
    }

    /// Says whether the item's read is still current, and not locked by another transaction.
    ///
    /// It is also called to revalidate. Reads made by [`Txn::read`](crate::Txn::read) need no item
    /// and no callback. The default says no.
    fn check(&self, item: &TItem<Self>, check: &Check<'_>) -> bool {
        false
    }

    /// Runs code that may panic, after phase 2 and before the commit point.
    ///
    /// It is called only if a `lock` asked, with [`Commit::request_prepare`], and then for every
    /// write. The locked state is consistent with all that the transaction read. A panic aborts the
    /// transaction and reaches its caller.
    fn prepare<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>) {}

    /// Makes the write visible. The transaction has committed, so this must not fail or panic.
    ///
    /// Hand displaced values to [`Commit::drop_later`], so that no destructor runs under a lock.
    fn install<'tx>(&'tx self, item: &mut TItem<Self>, commit: &Commit<'tx>);

    /// Releases a lock of the type's own that `lock` took, whether or not the transaction committed.
    ///
    /// The runtime has already released the versions locked with [`Commit::lock`].
    fn unlock(&self, item: &mut TItem<Self>) {}

    /// Runs last, for each item of every attempt, when no commit lock is held.
    fn cleanup(&self, item: &mut TItem<Self>, committed: bool) {}

    /// Whether a `Write` has anything to drop. If not, the runtime may forget one to save time.
    #[inline]
    fn write_needs_drop() -> bool {
        std::mem::needs_drop::<Self::Write>()
    }
}

/// What one transaction did to one segment of a [`TObject`], as its callbacks see it.
///
/// Operations fill it in through a [`Tracked`](crate::Tracked) handle. [`TObject`] has an example.
pub struct TItem<O: TObject> {
    pub(crate) key: O::Key,
    pub(crate) write: Option<O::Write>,
    pub(crate) predicate: Option<O::Predicate>,
    pub(crate) read: Option<Stamp>,
    pub(crate) flags: u8,
    /// Whether `check` is called.
    pub(crate) checked: bool,
    /// Whether the item is in the context's list of those to validate.
    pub(crate) listed: bool,
    /// Whether `lock` succeeded. It is kept only for types that may have an `unlock`.
    pub(crate) locked: bool,
}

impl<O: TObject> TItem<O> {
    #[inline(always)]
    pub(crate) fn new(key: O::Key, write: Option<O::Write>) -> Self {
        Self {
            key,
            write,
            predicate: None,
            read: None,
            flags: 0,
            checked: false,
            listed: false,
            locked: false,
        }
    }

    /// The key that the item was made with.
    #[inline]
    pub fn key(&self) -> &O::Key {
        &self.key
    }

    /// The stamp that the transaction saw.
    #[inline]
    pub fn read(&self) -> Option<Stamp> {
        self.read
    }

    /// The pending write.
    #[inline]
    pub fn write(&self) -> Option<&O::Write> {
        self.write.as_ref()
    }

    /// The pending write, for a callback to work on. What it leaves is dropped when the attempt ends.
    #[inline]
    pub fn write_mut(&mut self) -> Option<&mut O::Write> {
        self.write.as_mut()
    }

    /// Moves the pending write out, to install it.
    #[inline]
    pub fn take_write(&mut self) -> Option<O::Write> {
        self.write.take()
    }

    /// The predicate.
    #[inline]
    pub fn predicate(&self) -> Option<&O::Predicate> {
        self.predicate.as_ref()
    }

    /// The datatype's own flags, at first zero.
    #[inline]
    pub fn flags(&self) -> u8 {
        self.flags
    }

    /// Sets the datatype's own flags.
    #[inline]
    pub fn set_flags(&mut self, flags: u8) {
        self.flags = flags;
    }
}

impl<O: TObject> fmt::Debug for TItem<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TItem")
            .field("read", &self.read)
            .field("has_write", &self.write.is_some())
            .field("has_predicate", &self.predicate.is_some())
            .field("flags", &self.flags)
            .finish_non_exhaustive()
    }
}
