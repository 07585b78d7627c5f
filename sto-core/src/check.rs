//! Validation: whether what an attempt observed still holds.

use std::fmt;
use std::ptr;

use crate::context::{Context, Phase, Read, VersionRef, work};
use crate::stats::Cause;
use crate::txn::Invariant;
use crate::version::LOCKED;
use crate::{Backoff, Guard, Stamp, Version};

/// What [`check`](crate::TObject::check) and [`check_predicate`](crate::TObject::check_predicate)
/// look at versions through. It sees past the transaction's own locks.
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
/// use sto_core::{Check, Version};
///
/// fn still_has<'tx>(check: &Check<'tx>, version: &'tx Version, stock: &AtomicU32, n: u32) -> bool {
///     check.read(version, || stock.load(Relaxed)).is_some_and(|(stock, _)| stock >= n)
/// }
/// ```
#[repr(transparent)]
pub struct Check<'tx> {
    cx: Context,
    lifetime: Invariant<'tx>,
}

impl<'tx> Check<'tx> {
    /// The version's stamp, or `None` if another thread has it locked for too long.
    #[inline]
    pub fn stamp(&self, version: &Version) -> Option<Stamp> {
        self.cx.unlocked_word(version, version.word()).map(Stamp)
    }

    /// Whether the version is still at `stamp`.
    #[inline]
    pub fn is_unchanged(&self, version: &Version, stamp: Stamp) -> bool {
        self.stamp(version) == Some(stamp)
    }

    /// Loads state that `version` covers, and upgrades the predicate to that version.
    ///
    /// The runtime then validates the version as it does a read's, so a state that changes and
    /// changes back is noticed. `None` means that another thread has it locked for too long.
    #[inline]
    pub fn read<T>(
        &self,
        version: &'tx Version,
        mut load: impl FnMut() -> T,
    ) -> Option<(T, Stamp)> {
        loop {
            let stamp = self.stamp(version)?;
            let value = load();
            if version.is_still(stamp) || self.cx.own_lock(version, version.word()).is_some() {
                // SAFETY: the version is borrowed for the attempt.
                let version = unsafe { VersionRef::new(version) };
                self.cx.reads.push(Read { version, seen: stamp.0 });
                return Some((value, stamp));
            }
        }
    }

    /// Pins the thread, as [`Txn::guard`](crate::Txn::guard) does.
    #[inline]
    pub fn guard(&self) -> &'tx Guard {
        // SAFETY: the context owns the guard, and unpins it after all that can hold a `'tx`.
        unsafe { &*ptr::from_ref(self.cx.pin()) }
    }

    /// Whether the transaction is committing, and so may hold locks of the datatype's own.
    #[inline]
    pub fn is_committing(&self) -> bool {
        self.cx.phase.get() == Phase::Committing
    }

    /// Whether the transaction has escalated, and so should wait for a lock instead of failing.
    #[inline]
    pub fn is_escalated(&self) -> bool {
        self.cx.escalated.get()
    }
}

impl fmt::Debug for Check<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Check").finish_non_exhaustive()
    }
}

impl Context {
    #[inline(always)]
    fn as_check(&self) -> &Check<'_> {
        // SAFETY: the wrapper is transparent, and callbacks are generic over its lifetime.
        unsafe { &*ptr::from_ref(self).cast() }
    }

    /// The word that a version holding `word` has apart from its lock, if that can be learned.
    #[inline(always)]
    fn unlocked_word(&self, version: &Version, word: u64) -> Option<u64> {
        if word & LOCKED == 0 {
            Some(word)
        } else if let Some((_, held)) = self.own_lock(version, word) {
            Some(held.before)
        } else {
            self.outwait(version)
        }
    }

    /// Waits for another thread's lock, and returns the word that it leaves.
    ///
    /// A commit waits only briefly, since the holder may be waiting for it. An escalated one does
    /// not give up: it is the only such, and all others do.
    #[cold]
    pub(crate) fn outwait(&self, version: &Version) -> Option<u64> {
        let patient = self.phase.get() != Phase::Committing || self.escalated.get();
        let mut backoff = Backoff::new();
        while backoff.is_spinning() || (patient && !self.is_overdue()) {
            backoff.snooze();
            if let Some(stamp) = version.try_stamp() {
                return Some(stamp.0);
            }
        }
        None
    }

    /// Tests each predicate, and adds the versions that cover it to the reads.
    #[inline(never)]
    pub(crate) fn upgrade_predicates(&self) -> bool {
        self.checked.iter().all(|item| {
            let start = self.reads.len();
            let holds = item.check_predicate(self.as_check());
            if !holds {
                self.lose_on(Cause::Predicate, item);
            } else if self.recording.get() {
                let subject = self.notes.subject_at(item.address()).unwrap_or(item.subject());
                let upgraded = self.reads.iter_from(start);
                upgraded.for_each(|read| self.attribute(read.version.address(), subject));
            }
            holds
        })
    }

    /// Whether every read is unchanged. If not, the attempt is lost to `cause`.
    #[inline(always)]
    pub(crate) fn validate(&self, cause: Cause) -> bool {
        for read in self.reads.iter() {
            let version = read.version.get();
            let word = version.word();
            if word != read.seen && self.unlocked_word(version, word) != Some(read.seen) {
                self.lose(cause, self.notes.subject_at(read.version.address()));
                return false;
            }
        }
        !self.has_work(work::CHECKS) || self.check_items(cause)
    }

    #[inline(never)]
    fn check_items(&self, cause: Cause) -> bool {
        let stale = self.checked.iter().find(|item| !item.check(self.as_check()));
        stale.map(|item| self.lose_on(cause, item)).is_none()
    }
}
