//! What a datatype's callbacks look through during a validation.

use std::fmt;
use std::ptr;

use super::{Invariant, validate};
use crate::attempt::{Context, Phase, Read, work};
use crate::reclaim::Guard;
use crate::version::{Stamp, Version, VersionRef};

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
    /// # Safety
    /// The result goes only to callbacks that are generic over `'tx`.
    #[inline(always)]
    pub(super) unsafe fn new(cx: &Context) -> &Self {
        // SAFETY: the wrapper is transparent.
        unsafe { &*ptr::from_ref(cx).cast() }
    }

    /// The version's stamp, or `None` if another thread has it locked for too long.
    #[inline]
    pub fn stamp(&self, version: &Version) -> Option<Stamp> {
        self.cx.standing.claim(version.address());
        validate::unlocked_word(&self.cx, version, version.word()).map(Stamp)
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
            if version.is_still(stamp) || self.cx.locks.before(version, version.word()).is_some() {
                // SAFETY: the version is borrowed for the attempt.
                let version = unsafe { VersionRef::new(version) };
                self.cx.reads.push(Read { version, seen: stamp.0 });
                if self.cx.reads.is_oversized() {
                    self.cx.status.add(work::EXTRAS);
                }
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
        self.cx.status.phase() == Phase::Committing
    }

    /// Whether the transaction has escalated, and so should wait for a lock instead of failing.
    #[inline]
    pub fn is_escalated(&self) -> bool {
        self.cx.standing.is_escalated()
    }
}

impl fmt::Debug for Check<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Check").finish_non_exhaustive()
    }
}
