//! How a datatype's operations read.

use std::any::Any;
use std::mem::MaybeUninit;

use super::Txn;
use crate::attempt::{Read, work};
use crate::error::{Abort, TxResult};
use crate::protocol::read::{Past, cover_slowly, read_past, read_slowly, tick};
use crate::stats::{Cause, Subject};
use crate::sync::spurious_failure;
use crate::version::{Stamp, UNORDERED, Version, VersionRef};

/// Reads, for the authors of datatypes.
impl<'tx> Txn<'tx> {
    /// Loads state that `version` covers, and has the transaction depend on the version.
    ///
    /// `load` may overlap a writer, and is then run again, so it should only copy from atomics. The
    /// result is consistent with all that an opaque transaction has read. [Statistics](crate::stats)
    /// blame conflicts on `subject`. [`Version`] has an example.
    #[inline(always)]
    pub fn read<S: ?Sized, T>(
        &self,
        subject: &S,
        version: &'tx Version,
        mut load: impl FnMut() -> T,
    ) -> TxResult<(T, Stamp)> {
        if let Some(read) = self.read_if_quick(version, &mut load) {
            return Ok(read);
        }
        // SAFETY: the version is borrowed for the attempt.
        let logged = unsafe { VersionRef::new(version) };
        read_slowly(&self.cx, Subject::of(subject), version, Some(logged), load)
    }

    /// Like [`read`](Self::read), for a type that keeps history, and so never makes a snapshot start again.
    ///
    /// In a snapshot the state may have changed since its moment. `old` then makes the result from what
    /// the first such commit gave to [`keep_old`](crate::Commit::keep_old). It gets `None` if that commit
    /// gave nothing of this type. If it returns `None`, the snapshot starts again.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    /// use sto_core::{Commit, TItem, TObject, TxResult, Txn, Version, atomically, snapshot};
    ///
    /// #[derive(Default)]
    /// struct Tally(Version, AtomicU64);
    ///
    /// impl Tally {
    ///     fn committed<'tx>(&'tx self, tx: &Txn<'tx>) -> TxResult<u64> {
    ///         tx.read_or_old(self, &self.0, || self.1.load(Relaxed), |old| old.copied())
    ///     }
    /// }
    ///
    /// impl TObject for Tally {
    ///     type Key = ();
    ///     type Write = ();
    ///     type Predicate = ();
    ///
    ///     fn lock<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) -> bool {
    ///         commit.lock(&self.0).is_some()
    ///     }
    ///
    ///     fn install<'tx>(&'tx self, _: &mut TItem<Self>, commit: &Commit<'tx>) {
    ///         let old = self.1.fetch_add(1, Relaxed);
    ///         commit.keep_old(&self.0, || old);
    ///     }
    /// }
    ///
    /// let tally = Tally::default();
    /// let count = || atomically(|tx| Ok(tx.item(&tally, ()).set_write(())));
    /// let seen = snapshot(|tx| {
    ///     std::thread::scope(|scope| _ = scope.spawn(count));
    ///     tally.committed(tx)
    /// });
    /// assert_eq!((seen, tally.1.load(Relaxed)), (0, 1));
    /// ```
    #[inline(always)]
    pub fn read_or_old<S: ?Sized, T, O: Any>(
        &self,
        subject: &S,
        version: &'tx Version,
        mut load: impl FnMut() -> T,
        old: impl FnOnce(Option<&'tx O>) -> Option<T>,
    ) -> TxResult<T> {
        if let Some((value, _)) = self.read_if_quick(version, &mut load) {
            return Ok(value);
        }
        // The result comes through a place of its own, so that the quick path has none to test.
        let mut value = MaybeUninit::uninit();
        if !self.read_or_old_slowly(Subject::of(subject), version, load, old, &mut value) {
            return Err(Abort);
        }
        // SAFETY: it has said that it wrote the value.
        Ok(unsafe { value.assume_init() })
    }

    #[inline(never)]
    #[cold]
    fn read_or_old_slowly<T, O: Any>(
        &self,
        subject: Subject,
        version: &'tx Version,
        load: impl FnMut() -> T,
        old: impl FnOnce(Option<&'tx O>) -> Option<T>,
        place: &mut MaybeUninit<T>,
    ) -> bool {
        let value = match self.cx.standing.moment() {
            None => {
                // SAFETY: the version is borrowed for the attempt.
                let logged = unsafe { VersionRef::new(version) };
                read_slowly(&self.cx, subject, version, Some(logged), load).map(|(value, _)| value)
            }
            Some(moment) => {
                read_past(&self.cx, subject, version, moment, load).and_then(|past| match past {
                    Past::Live(value) => Ok(value),
                    // SAFETY: the record stays in place for `'tx`.
                    Past::Old(record) => old(record.map(|record| unsafe { record.as_ref() }))
                        .ok_or_else(|| self.cx.lose(Cause::Restart, Some(subject))),
                })
            }
        };
        value.map(|value| place.write(value)).is_ok()
    }

    /// The common case of [`read`](Self::read). On `None` nothing was read: call `read` next.
    ///
    /// With this, an operation can keep all its rare cases in one function that is not inlined.
    #[inline(always)]
    pub fn read_if_quick<T>(
        &self,
        version: &'tx Version,
        load: impl FnOnce() -> T,
    ) -> Option<(T, Stamp)> {
        let seen = version.word();
        if seen > self.cx.reads.quick_bound() || spurious_failure() {
            return None;
        }
        let value = load();
        // SAFETY: the version is borrowed for the attempt.
        let read = Read { version: unsafe { VersionRef::new(version) }, seen };
        (version.is_still(Stamp(seen)) && self.cx.reads.push_if_allowed(read))
            .then_some((value, Stamp(seen)))
    }

    /// Like [`read`](Self::read), but the transaction does not come to depend on the version.
    ///
    /// Before reading anything else, record what the operation makes of the result as a predicate.
    #[inline]
    pub fn peek<S: ?Sized, T>(
        &self,
        subject: &S,
        version: &Version,
        mut load: impl FnMut() -> T,
    ) -> TxResult<(T, Stamp)> {
        tick(&self.cx)?;
        let seen = version.word();
        if seen <= self.cx.reads.quick_bound() {
            let value = load();
            if version.is_still(Stamp(seen)) {
                return Ok((value, Stamp(seen)));
            }
        }
        read_slowly(&self.cx, Subject::of(subject), version, None, load)
    }

    /// Makes sure that state which has not changed since `stamp` fits the transaction's other reads.
    ///
    /// First record, in an item, a read or a predicate that fails if the state changes again.
    #[inline]
    pub fn cover(&self, stamp: Stamp) -> TxResult<()> {
        tick(&self.cx)?;
        if stamp.0 <= self.cx.reads.quick_bound() {
            Ok(())
        } else {
            cover_slowly(&self.cx, stamp.0)
        }
    }

    /// Makes sure that all that an opaque transaction has read is current at once.
    ///
    /// Call it after reading state that has no stamp, having first locked that state or recorded a
    /// read of it. It costs time in proportion to the transaction's reads.
    #[inline]
    pub fn revalidate(&self) -> TxResult<()> {
        cover_slowly(&self.cx, UNORDERED)
    }

    /// [Retries](Self::retry) until `version` leaves `stamp`, which [`peek`](Self::peek) has just given.
    ///
    /// Of the transactions that wait in this way for one version, a commit wakes only the first. That one
    /// wakes the next, unless it comes back here. So all that call this for one version must be waiting
    /// for the same thing, such as a value in an empty queue.
    ///
    /// ```
    /// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    /// use sto_core::{TxResult, Txn, Version};
    ///
    /// fn await_stock<'tx>(tx: &Txn<'tx>, version: &'tx Version, stock: &AtomicU32) -> TxResult<u32> {
    ///     match tx.peek(stock, version, || stock.load(Relaxed))? {
    ///         (0, stamp) => tx.retry_in_turn(version, stamp),
    ///         _ => Ok(tx.read(stock, version, || stock.load(Relaxed))?.0),
    ///     }
    /// }
    /// ```
    #[track_caller]
    pub fn retry_in_turn<T>(&self, version: &'tx Version, stamp: Stamp) -> TxResult<T> {
        // SAFETY: the version is borrowed for the attempt.
        let version = unsafe { VersionRef::new(version) };
        self.cx.status.add(work::CHECKS | work::EXTRAS);
        self.cx.wakeups.wait_in_turn(Read { version, seen: stamp.0 });
        self.retry()
    }
}
