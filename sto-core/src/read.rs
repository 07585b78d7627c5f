//! Reading, and keeping the reads of an attempt consistent.
//!
//! An opaque attempt has a *snapshot*: a moment at which all that it has read was current. State
//! whose stamp is within the bound has not changed since the bound was taken, so it fits any
//! snapshot since. For newer state the attempt *revalidates*: if everything else is still current,
//! the snapshot moves to now.
//!
//! Revalidating does not need the clock. Moving the clock and the bound only spares later reads
//! from doing the same, so an attempt with little to validate seldom does.

use std::cell::Cell;

use crate::context::{Context, Read, VersionRef, work};
use crate::stats::{Cause, Subject};
use crate::sync::{SHRUNK, spurious_failure};
use crate::version::{FLAGS, LOCKED, UNORDERED};
use crate::{Abort, Backoff, Stamp, TxResult, Txn, Version, clock};

/// The most reads and items that are validated again and again in preference to writing the clock.
const CHEAP: usize = if SHRUNK { 0 } else { 6 };
/// One in this many cheap revalidations moves the clock all the same.
const CLOCK_PERIOD: u8 = 4;
/// How often a read starts over because the state it needs keeps changing.
const TRIES: u32 = if SHRUNK { 2 } else { 16 };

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
        self.cx.read_slowly(Subject::of(subject), version, Some(logged), load)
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
        if seen > self.cx.fast_bound.get() || spurious_failure() {
            return None;
        }
        let value = load();
        // SAFETY: the version is borrowed for the attempt.
        let read = Read { version: unsafe { VersionRef::new(version) }, seen };
        (version.is_still(Stamp(seen)) && self.cx.reads.push_if_room(read))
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
        let seen = version.word();
        if seen <= self.cx.fast_bound.get() {
            let value = load();
            if version.is_still(Stamp(seen)) {
                return Ok((value, Stamp(seen)));
            }
        }
        self.cx.read_slowly(Subject::of(subject), version, None, load)
    }

    /// Makes sure that state which has not changed since `stamp` fits the transaction's other reads.
    ///
    /// First record, in an item, a read or a predicate that fails if the state changes again.
    #[inline]
    pub fn cover(&self, stamp: Stamp) -> TxResult<()> {
        if stamp.0 <= self.cx.fast_bound.get() { Ok(()) } else { self.cx.cover_slowly(stamp.0) }
    }

    /// Makes sure that all that an opaque transaction has read is current at once.
    ///
    /// Call it after reading state that has no stamp, having first locked that state or recorded a
    /// read of it. It costs time in proportion to the transaction's reads.
    #[inline]
    pub fn revalidate(&self) -> TxResult<()> {
        self.cx.cover_slowly(UNORDERED)
    }
}

impl Context {
    #[cold]
    #[inline(never)]
    fn read_slowly<T>(
        &self,
        subject: Subject,
        version: &Version,
        logged: Option<VersionRef>,
        mut load: impl FnMut() -> T,
    ) -> TxResult<(T, Stamp)> {
        self.refuse_reentry();
        for _ in 0..TRIES {
            let stamp = self.await_unlocked(subject, version)?;
            let value = load();
            if version.is_still(stamp) && self.admit(subject, version, stamp.0, logged)? {
                return Ok((value, stamp));
            }
        }
        Err(self.lose(Cause::Read, Some(subject)))
    }

    /// Waits without bound: the attempt holds no commit lock, so the holder cannot be waiting for it.
    fn await_unlocked(&self, subject: Subject, version: &Version) -> TxResult<Stamp> {
        let mut backoff = Backoff::new();
        loop {
            if self.is_lost() {
                return Err(Abort);
            } else if let Some(stamp) = version.try_stamp() {
                return Ok(stamp);
            } else if !backoff.is_spinning() && self.is_overdue() {
                return Err(self.lose(Cause::Deadline, Some(subject)));
            }
            backoff.snooze();
        }
    }

    /// Fits a read into the snapshot and logs it. `false` means that it must be made again.
    fn admit(
        &self,
        subject: Subject,
        version: &Version,
        seen: u64,
        logged: Option<VersionRef>,
    ) -> TxResult<bool> {
        if !self.escalated.get() && spurious_failure() {
            return Err(self.lose(Cause::Read, Some(subject)));
        }
        if seen > self.bound.get() && !self.move_snapshot(seen, Some(version))? {
            return Ok(false);
        }
        if let Some(version) = logged {
            if self.recording.get() {
                self.attribute(version.address(), subject);
            }
            if self.reads.push_compacting(Read { version, seen }) {
                self.add_work(work::EXTRAS);
                // Without opacity, this is what ends a loop that an inconsistent view made endless.
                if !self.opaque.get() && !self.is_current() {
                    return Err(Abort);
                }
            }
        }
        Ok(true)
    }

    #[inline(never)]
    fn cover_slowly(&self, stamp: u64) -> TxResult<()> {
        self.refuse_reentry();
        if self.is_lost() || (stamp > self.bound.get() && !self.settle(stamp)) {
            return Err(Abort);
        }
        Ok(())
    }

    /// A revalidation would forget a read that was made from inside it.
    #[inline(always)]
    fn refuse_reentry(&self) {
        assert!(!self.in_callbacks.get(), "a transaction was used by code that was validating it");
    }

    /// Whether everything observed is current at one moment. If not, the attempt is lost.
    pub(crate) fn is_current(&self) -> bool {
        self.settle(UNORDERED)
    }

    fn settle(&self, stamp: u64) -> bool {
        for _ in 0..TRIES {
            match self.move_snapshot(stamp, None) {
                Ok(false) => {}
                moved => return moved.is_ok(),
            }
        }
        self.lose(Cause::Predicate, None);
        false
    }

    /// Revalidates, because of state stamped `stamp`, which was read from `fresh` if that is given.
    ///
    /// `false` means that nothing is wrong, but that `fresh` or a predicate's state changed meanwhile.
    fn move_snapshot(&self, stamp: u64, fresh: Option<&Version>) -> TxResult<bool> {
        struct Lower<'a>(&'a Cell<bool>);
        impl Drop for Lower<'_> {
            fn drop(&mut self) {
                self.0.set(false);
            }
        }

        // With no bound, every read takes the slow path. That refuses one from a callback, and if a
        // callback panics and the closure goes on, it has the next read revalidate.
        let mut bound = self.bound.replace(0);
        self.fast_bound.set(0);
        self.in_callbacks.set(true);
        let (reads, _lower) = (self.reads.len(), Lower(&self.in_callbacks));
        let moved = self.try_move_snapshot(stamp, fresh, reads, &mut bound);
        // The predicates' versions were needed only to tie them to this moment.
        self.reads.truncate(reads);
        self.bound.set(bound);
        if !self.recording.get() && !self.is_lost() {
            self.fast_bound.set(bound);
        }
        moved
    }

    #[inline(always)]
    fn try_move_snapshot(
        &self,
        stamp: u64,
        fresh: Option<&Version>,
        reads: usize,
        bound: &mut u64,
    ) -> TxResult<bool> {
        self.notes.count_revalidation();
        if self.has_work(work::PREDICATES) && !self.upgrade_predicates() {
            return Err(Abort);
        }
        let next = self.next_bound(stamp);
        // What was read last is checked first, since it is the likeliest to change. It needs no
        // check if it was also the last thing to happen, for then it marks the moment itself.
        if next.is_some() || self.has_work(work::PREDICATES) {
            let changed = |read: Read| read.version.get().word() != read.seen;
            if fresh.is_some_and(|version| version.word() != stamp)
                || self.reads.iter_from(reads).any(changed)
            {
                return Ok(false);
            }
        }
        self.reads.truncate(reads);
        if !self.validate(Cause::Read) {
            return Err(Abort);
        }
        *bound = next.unwrap_or(*bound);
        Ok(true)
    }

    /// A bound that covers `stamp`, if it is worth having.
    #[inline(always)]
    fn next_bound(&self, stamp: u64) -> Option<u64> {
        if stamp & (UNORDERED | LOCKED) != 0 {
            return None;
        }
        self.revalidations.set(self.revalidations.get().wrapping_add(1));
        let cheap = self.reads.len() + self.checked.len() <= CHEAP;
        if cheap && !self.revalidations.get().is_multiple_of(CLOCK_PERIOD) {
            return None;
        }
        let (now, wrote) = clock::catch_up(stamp);
        self.notes.count_clock_write(wrote);
        Some(now | FLAGS)
    }
}
