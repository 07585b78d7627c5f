//! A thread's pin and its newest garbage, and when it stops to free some.
//!
//! A thread that retires seldom frees at once, as the user of a mutex would expect. That takes about a
//! microsecond, so it has a limited *credit* for it, which time restores. A busy one frees in batches.

use std::cell::{Cell, OnceCell, UnsafeCell};
use std::fmt;
use std::mem::needs_drop;
use std::panic::{UnwindSafe, resume_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::bin::{Bin, Garbage, RETAINED, is_freeing};
use super::blocks::free_box;
use super::grace::Participant;
use super::helper;
use crate::sync::{Panic, SHRUNK};

/// A busy thread collects when this much garbage has gathered.
const BATCH: usize = if SHRUNK { 1 } else { 128 };
/// The rounds of such a collection. Its garbage is freed by one of the next few.
const BUSY_ROUNDS: u64 = 2;
/// Plain garbage stays private to its thread until it has this many bytes, or [`BATCH`] parts.
const PRIVATE_BYTES: usize = 1 << 16;
/// The most collections in a row that free at once, and the time in which one more is earned.
const CREDIT: u32 = 512;
const EARNING: Duration = Duration::from_micros(100);
/// A thread without credit looks at the time once in this many calls that retire a destructor.
const GLANCE: u32 = 4;
/// The most times that one collection starts over, for garbage that its destructors made.
const CASCADE: usize = 16;

/// Proof that this thread is pinned: nothing that any thread retires meanwhile is freed.
///
/// It comes from [`Txn::guard`](crate::Txn::guard) or [`pinned`](crate::pinned).
///
/// ```
/// use std::sync::atomic::{AtomicPtr, Ordering::AcqRel};
///
/// let shared = AtomicPtr::new(Box::into_raw(Box::new(1)));
/// sto_core::pinned(|guard| {
///     let old = shared.swap(std::ptr::null_mut(), AcqRel);
///     // SAFETY: it came from a box, and the swap unlinked it.
///     unsafe { guard.retire(old) };
/// });
/// ```
pub struct Guard {
    depth: Cell<usize>,
    /// Whether `fresh` must go to the bin when the call ends.
    due: Cell<bool>,
    participant: Participant,
    /// Garbage that no other thread can reach yet.
    fresh: UnsafeCell<Vec<Garbage>>,
    /// The size of the plain garbage in it. Each part counts as a share of the limit at least.
    plain_bytes: Cell<usize>,
    has_destructors: Cell<bool>,
    hurried: Cell<bool>,
    bin: OnceCell<Arc<Bin>>,
    credit: Cell<u32>,
    earned_at: Cell<Option<Instant>>,
    calls: Cell<u32>,
}

// SAFETY: users only ever borrow a guard, which is not `Sync`, and the runtime moves none to another
// thread. The trait is there because the first release had it.
unsafe impl Send for Guard {}

impl UnwindSafe for Guard {}

impl Guard {
    /// Drops the box at `pointer` when every thread that is pinned now has unpinned.
    ///
    /// # Safety
    /// `pointer` came from [`Box::into_raw`], is retired once, and cannot be reached by a thread
    /// that pins from now on.
    #[inline]
    pub unsafe fn retire<T: Send + 'static>(&self, pointer: *mut T) {
        self.add_box(pointer, false);
    }

    /// Calls `free(pointer)` when every thread that is pinned now has unpinned.
    ///
    /// # Safety
    /// That call must be sound on any thread, at any time from then on.
    #[inline]
    pub unsafe fn retire_with(&self, pointer: *mut (), free: unsafe fn(*mut ())) {
        self.add(Garbage { pointer, free, superseded: false, plain: false }, 0);
    }

    /// Like [`retire_with`](Self::retire_with), for `bytes` of memory that hold nothing to drop.
    ///
    /// Nobody can be waiting for such memory to go, so it is freed in larger and cheaper batches.
    ///
    /// ```
    /// unsafe fn free(pointer: *mut ()) {
    ///     // SAFETY: it is the box below.
    ///     drop(unsafe { Box::from_raw(pointer.cast::<[u8; 64]>()) });
    /// }
    ///
    /// let block = Box::into_raw(Box::new([0_u8; 64]));
    /// // SAFETY: no other thread has seen it.
    /// sto_core::pinned(|guard| unsafe { guard.retire_plain(block.cast(), free, 64) });
    /// ```
    ///
    /// # Safety
    /// As for `retire_with`.
    #[inline]
    pub unsafe fn retire_plain(&self, pointer: *mut (), free: unsafe fn(*mut ()), bytes: usize) {
        self.add(Garbage { pointer, free, superseded: false, plain: true }, bytes);
    }

    /// Like [`retire`](Self::retire), for a value that no [snapshot](crate::snapshot) can be using.
    ///
    /// Other garbage waits for the snapshots that are open. This does not, so a type with history
    /// uses it for a replaced value that [`keep_old`](crate::Commit::keep_old) has declined.
    ///
    /// ```
    /// let value = Box::into_raw(Box::new(String::from("old")));
    /// // SAFETY: it came from a box, and no transaction has seen it.
    /// sto_core::pinned(|guard| unsafe { guard.retire_superseded(value) });
    /// ```
    ///
    /// # Safety
    /// As for `retire`, and no snapshot has a reference into the box or can get one.
    #[inline]
    pub unsafe fn retire_superseded<T: Send + 'static>(&self, pointer: *mut T) {
        self.add_box(pointer, true);
    }

    /// Drops `value` when every thread that is pinned now has unpinned, outside any transaction.
    pub fn drop_later<T: Send + 'static>(&self, value: T) {
        if needs_drop::<T>() {
            self.add_box(super::blocks::boxed(value), false);
        }
    }

    /// Has a collection follow this transaction or pin, because something large has been retired.
    #[inline]
    pub fn hurry(&self) {
        self.hurried.set(true);
        self.due.set(true);
    }

    #[inline(always)]
    fn add_box<T>(&self, pointer: *mut T, superseded: bool) {
        let (pointer, plain) = (pointer.cast(), !needs_drop::<T>());
        self.add(Garbage { pointer, free: free_box::<T>, superseded, plain }, size_of::<T>());
    }

    #[inline(always)]
    fn add(&self, garbage: Garbage, bytes: usize) {
        self.with_fresh(|fresh| fresh.push(garbage));
        if garbage.plain {
            if bytes >= PRIVATE_BYTES {
                self.hurried.set(true);
            }
            let bytes = bytes.clamp(PRIVATE_BYTES / BATCH, PRIVATE_BYTES);
            self.plain_bytes.set(self.plain_bytes.get().wrapping_add(bytes));
            if self.plain_bytes.get() < PRIVATE_BYTES {
                return;
            }
        } else {
            self.has_destructors.set(true);
        }
        self.due.set(true);
    }

    #[inline(always)]
    fn with_fresh<R>(&self, access: impl FnOnce(&mut Vec<Garbage>) -> R) -> R {
        // SAFETY: the guard is not `Sync`, and no `access` in this file reaches it or a user's code.
        access(unsafe { &mut *self.fresh.get() })
    }
}

/// For the runtime.
impl Guard {
    pub(crate) fn new() -> Self {
        Self {
            depth: Cell::new(0),
            due: Cell::new(false),
            participant: Participant::new(),
            fresh: UnsafeCell::default(),
            plain_bytes: Cell::new(0),
            has_destructors: Cell::new(false),
            hurried: Cell::new(false),
            bin: OnceCell::new(),
            credit: Cell::new(CREDIT),
            earned_at: Cell::new(None),
            calls: Cell::new(0),
        }
    }

    #[inline(always)]
    pub(crate) fn pin(&self) {
        if self.depth.replace(self.depth.get() + 1) == 0 {
            self.participant.pin();
        }
    }

    #[inline(always)]
    pub(crate) fn unpin(&self) {
        if self.depth.replace(self.depth.get() - 1) == 1 {
            self.participant.unpin();
        }
    }

    /// Whether the thread is pinned, or in a destructor that a collection runs.
    #[cfg(not(loom))]
    pub(crate) fn is_in_use(&self) -> bool {
        self.depth.get() > 0 || is_freeing()
    }

    /// Whether the call that is ending must [`collect`](Self::collect) or [`hand_on`](Self::hand_on).
    #[inline(always)]
    pub(crate) fn is_due(&self) -> bool {
        self.due.get()
    }

    fn bin(&self) -> &Arc<Bin> {
        self.bin.get_or_init(Arc::default)
    }

    fn publish(&self) -> super::bin::Added {
        self.due.set(false);
        self.plain_bytes.set(0);
        self.has_destructors.set(false);
        self.with_fresh(|fresh| {
            let added = self.bin().add(fresh);
            fresh.clear();
            fresh.shrink_to(RETAINED);
            added
        })
    }

    /// Leaves the garbage to the helper, for a call that must run no destructor.
    #[cold]
    pub(crate) fn hand_on(&self) {
        if !self.publish().listed {
            helper::entrust(self.bin());
        }
        helper::note_offspring(self.bin());
    }

    /// Frees as much as suits this thread's pace, and leaves the rest to the helper.
    ///
    /// Returns the first panic of a destructor of the call's own garbage.
    #[inline(never)]
    #[must_use]
    pub(crate) fn collect(&self) -> Option<Panic> {
        if self.depth.get() > 0 {
            // The end of the pin comes back here.
            return None;
        } else if is_freeing() {
            self.hand_on();
            return None;
        }
        let is_full = self.plain_bytes.get() >= PRIVATE_BYTES;
        let at_once = self.hurried.take() || (self.has_destructors.get() && self.spend());
        let (added, bin, mut panic) = (self.publish(), self.bin(), None);
        if at_once {
            self.free_all(added.start, &mut panic);
        } else if is_full || added.unsealed >= BATCH {
            self.participant.advance(bin.seal().0, BUSY_ROUNDS);
            bin.free_ripe(added.start, &mut panic);
        } else if added.listed {
            return None;
        }
        helper::entrust(bin);
        helper::stand_in(&self.participant);
        panic
    }

    /// Takes one collection's credit, if there is any.
    fn spend(&self) -> bool {
        self.calls.set(self.calls.get().wrapping_add(1));
        if self.credit.get() == 0 && self.calls.get().is_multiple_of(GLANCE) && !cfg!(loom) {
            let now = Instant::now();
            let since = now.duration_since(self.earned_at.get().unwrap_or(now));
            let earned = (since.as_micros() / EARNING.as_micros()).min(CREDIT.into()) as u32;
            if earned > 0 || self.earned_at.get().is_none() {
                self.earned_at.set(Some(now));
                self.credit.set(earned);
            }
        }
        self.credit.replace(self.credit.get().saturating_sub(1)) > 0
    }

    /// Frees all of this thread's garbage that no pin keeps, and what that retires in turn.
    fn free_all(&self, own: u64, panic: &mut Option<Panic>) {
        let (bin, mut end) = (self.bin(), None);
        for _ in 0..CASCADE {
            let (ticket, sealed) = bin.seal();
            if end.replace(sealed) == Some(sealed) {
                return;
            }
            self.participant.ripen(ticket);
            bin.free_ripe(own, panic);
        }
    }

    /// Frees every thread's garbage that no pin keeps, and resumes a panic from this thread's.
    pub(crate) fn reclaim(&self) {
        if is_freeing() {
            return;
        }
        let (own, mut panic) = (self.bin(), None);
        // Destructors retire more. Other threads do too, so they get only so many passes.
        for pass in 0.. {
            self.publish();
            let mut bins = if pass < CASCADE { helper::entrusted() } else { Vec::new() };
            bins.retain(|bin| !Arc::ptr_eq(bin, own));
            bins.push(own.clone());
            let ends = helper::ripen(&self.participant, &bins);
            let mut helped = false;
            for (bin, &end) in bins.iter().zip(&ends) {
                let first_own = if Arc::ptr_eq(bin, own) { 0 } else { u64::MAX };
                bin.free_ripe(first_own, &mut panic);
                helped |= helper::outwait(bin, end);
            }
            let is_settled = self.with_fresh(|fresh| fresh.is_empty())
                && ends.last().is_some_and(|&end| own.seal().1 == end);
            if is_settled && !(helped && pass < CASCADE) {
                break;
            }
        }
        helper::entrust(own);
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
    }

    /// Disposes of the garbage of a thread that is exiting.
    ///
    /// Its thread-locals may be gone, and destructors may need them, so those run on the helper.
    pub(crate) fn leave(&self) {
        if self.bin.get().is_none() && self.with_fresh(|fresh| fresh.is_empty()) {
            return;
        }
        self.publish();
        let bin = self.bin();
        let has_destructors = bin.has_destructors();
        if !has_destructors {
            self.free_all(u64::MAX, &mut None);
        }
        helper::entrust(bin);
        if has_destructors {
            helper::await_round(bin);
        }
    }
}

/// A model's threads do not [`leave`](Guard::leave).
#[cfg(loom)]
impl Drop for Guard {
    fn drop(&mut self) {
        for garbage in self.fresh.get_mut().drain(..) {
            // SAFETY: the model's threads have finished.
            unsafe { (garbage.free)(garbage.pointer) };
        }
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}
