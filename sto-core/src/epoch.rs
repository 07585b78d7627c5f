//! Epoch-based reclamation.
//!
//! A thread that follows shared pointers is *pinned*: it publishes the epoch in which it began. What
//! a thread unlinks goes into its own list. Every so often it seals that list with the current
//! epoch, moves the epoch on, and frees what was sealed before the oldest pin.
//!
//! Pinning and retiring never run a destructor, so both are safe in a closure and under commit
//! locks. Destructors run between transactions, where they may start their own, and as many run as
//! are due, so a wide commit cannot outrun them. A general-purpose collector promises neither.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::VecDeque;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crate::context::discard;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};
use crate::sync::{Mutex, Padded, SHRUNK, global};
use crate::thread::{Root, in_transaction};

/// A collection is due after this many retirements, or transactions that ended with garbage waiting.
const PERIOD: usize = if SHRUNK { 1 } else { 128 };
/// What an unpinned thread publishes, and the epoch of garbage that is not sealed yet.
const NEVER: u64 = u64::MAX;

struct Garbage {
    pointer: *mut (),
    free: unsafe fn(*mut ()),
    /// It may be freed when every pin is later than this.
    epoch: u64,
}

// SAFETY: `retire_with` requires that any thread may free it.
unsafe impl Send for Garbage {}

struct Registry {
    pins: Vec<Arc<Padded<AtomicU64>>>,
    /// Left by threads that have exited.
    orphans: Vec<Garbage>,
}

global! {
    static EPOCH: Padded<AtomicU64> = Padded(AtomicU64::new(0));
}
global! {
    static REGISTRY: Mutex<Registry> = Mutex::new(Registry { pins: Vec::new(), orphans: Vec::new() });
}

/// Proof that this thread is pinned: nothing that any thread retires meanwhile is freed.
///
/// It comes from [`Txn::guard`](crate::Txn::guard) or [`pinned`].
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
    /// Nonzero while there is garbage, and counts towards the next collection.
    pressure: Cell<usize>,
    collecting: Cell<bool>,
    published: OnceCell<Arc<Padded<AtomicU64>>>,
    /// Oldest first.
    garbage: RefCell<VecDeque<Garbage>>,
}

/// Runs `f` with the thread pinned, inside or outside a transaction. [`Guard`] has an example.
#[inline]
pub fn pinned<R>(f: impl FnOnce(&Guard) -> R) -> R {
    struct Unpin<'a>(&'a Guard);
    impl Drop for Unpin<'_> {
        #[inline]
        fn drop(&mut self) {
            self.0.unpin();
        }
    }

    let root = Root::get();
    let guard = &*root.guard;
    guard.pin();
    let unpin = Unpin(guard);
    let result = f(guard);
    drop(unpin);
    if guard.pressure.get() >= PERIOD && !in_transaction() {
        root.step_down();
        guard.collect();
    }
    result
}

/// Drops the values that this thread and exited threads have replaced, as far as that is safe now.
///
/// A replaced or removed value outlives the transactions that may still be reading it, and is then
/// dropped in a batch, after a later transaction of the same thread or when that thread exits. Call
/// this to have it dropped sooner. Inside a transaction it does nothing.
///
/// ```
/// let shared = std::sync::Arc::new(());
/// sto_core::pinned(|guard| guard.drop_later(shared.clone()));
/// sto_core::reclaim();
/// assert_eq!(std::sync::Arc::strong_count(&shared), 1);
/// ```
pub fn reclaim() {
    if !in_transaction() {
        let root = Root::get();
        root.step_down();
        root.guard.sweep(true);
    }
}

impl Guard {
    pub(crate) fn new() -> Self {
        Self {
            depth: Cell::new(0),
            pressure: Cell::new(0),
            collecting: Cell::new(false),
            published: OnceCell::new(),
            garbage: RefCell::default(),
        }
    }

    /// Drops the box at `pointer` when every thread that is pinned now has unpinned.
    ///
    /// # Safety
    /// `pointer` came from [`Box::into_raw`], is retired once, and cannot be reached by a thread
    /// that pins from now on.
    #[inline]
    pub unsafe fn retire<T: Send + 'static>(&self, pointer: *mut T) {
        unsafe fn free<T>(pointer: *mut ()) {
            // SAFETY: it is the box that `retire` was given, and nobody can reach it any more.
            drop(unsafe { Box::from_raw(pointer.cast::<T>()) });
        }
        // SAFETY: `free` matches the pointer, and `T` may be dropped on any thread at any time.
        unsafe { self.retire_with(pointer.cast(), free::<T>) }
    }

    /// Calls `free(pointer)` when every thread that is pinned now has unpinned.
    ///
    /// # Safety
    /// That call must be sound on any thread, at any time from then on.
    #[inline]
    pub unsafe fn retire_with(&self, pointer: *mut (), free: unsafe fn(*mut ())) {
        self.garbage.borrow_mut().push_back(Garbage { pointer, free, epoch: NEVER });
        self.pressure.set(self.pressure.get() + 1);
    }

    /// Drops `value` when every thread that is pinned now has unpinned, outside any transaction.
    pub fn drop_later<T: Send + 'static>(&self, value: T) {
        if std::mem::needs_drop::<T>() {
            // SAFETY: the box is new, and nobody else knows of it.
            unsafe { self.retire(Box::into_raw(Box::new(value))) }
        }
    }

    /// Has a collection follow this transaction or pin, because something large has been retired.
    #[inline]
    pub fn hurry(&self) {
        self.pressure.set(self.pressure.get().max(PERIOD));
    }

    #[inline(always)]
    pub(crate) fn pin(&self) {
        if self.depth.replace(self.depth.get() + 1) == 0 {
            // Acquire: pairs with the increment in `seal`, so a later epoch shows the unlinks.
            let epoch = EPOCH.load(Acquire);
            // Release: pairs with `oldest_pin`, which may see this in place of the last unpin.
            self.published.get_or_init(register).store(epoch, Release);
            // Pairs with the fence in `sweep`: it sees this pin, or this thread sees its unlinks.
            fence(SeqCst);
        }
    }

    #[inline(always)]
    pub(crate) fn unpin(&self) {
        if self.depth.replace(self.depth.get() - 1) == 1
            && let Some(published) = self.published.get()
        {
            // Release: pairs with `oldest_pin`, so this thread's reads come before any free.
            published.store(NEVER, Release);
        }
    }

    /// Whether the thread is pinned, or in a destructor that a collection runs.
    pub(crate) fn is_in_use(&self) -> bool {
        self.depth.get() > 0 || self.collecting.get()
    }

    #[inline(always)]
    pub(crate) fn has_garbage(&self) -> bool {
        self.pressure.get() > 0
    }

    #[inline]
    pub(crate) fn collect_if_due(&self) {
        self.pressure.set(self.pressure.get() + 1);
        if self.pressure.get() >= PERIOD {
            self.collect();
        }
    }

    pub(crate) fn collect(&self) {
        if self.has_garbage() && !self.is_in_use() {
            self.sweep(false);
        }
    }

    /// Frees what is due, and what that retires in turn, for a thread that is exiting.
    pub(crate) fn drain(&self) {
        let mut again = self.published.get().is_some();
        while again {
            // A panic cannot leave a thread-local's destructor without ending the process.
            let swept = catch_unwind(AssertUnwindSafe(|| self.sweep(true))).map_err(discard);
            again = swept.is_err() || self.has_unsealed();
        }
    }

    fn has_unsealed(&self) -> bool {
        self.garbage.borrow().back().is_some_and(|newest| newest.epoch == NEVER)
    }

    /// Frees what is due. Unless `insist`ing, it leaves that for later if the registry is busy.
    #[inline(never)]
    fn sweep(&self, insist: bool) {
        if self.collecting.get() {
            return;
        }
        self.seal();
        let Some(mut registry) = (if insist { Some(REGISTRY.lock()) } else { REGISTRY.try_lock() })
        else {
            return self.pressure.set(1);
        };
        // Pairs with the fence in `pin`. Under the lock, it also follows the orphans' unlinks.
        fence(SeqCst);
        let oldest = oldest_pin(&registry);
        let mut garbage = self.garbage.borrow_mut();
        let adopted = registry.orphans.extract_if(.., |orphan| orphan.epoch < oldest);
        adopted.for_each(|orphan| garbage.push_front(orphan));
        drop((garbage, registry));
        self.free_before(oldest);
    }

    fn seal(&self) {
        if self.has_unsealed() {
            let mut garbage = self.garbage.borrow_mut();
            // Release: pairs with the load in `pin`.
            let epoch = EPOCH.fetch_add(1, Release);
            let unsealed = garbage.iter_mut().rev().take_while(|garbage| garbage.epoch == NEVER);
            unsealed.for_each(|garbage| garbage.epoch = epoch);
        }
    }

    /// A destructor's panic goes on to the caller, and leaves the rest for the next collection.
    fn free_before(&self, oldest: u64) {
        struct Collecting<'a>(&'a Guard);
        impl Drop for Collecting<'_> {
            fn drop(&mut self) {
                let mut garbage = self.0.garbage.borrow_mut();
                let wanted = (2 * garbage.len()).max(4096);
                if garbage.capacity() > 4 * wanted {
                    garbage.shrink_to(wanted);
                }
                self.0.pressure.set(usize::from(!garbage.is_empty()));
                self.0.collecting.set(false);
            }
        }

        self.collecting.set(true);
        let _collecting = Collecting(self);
        let next = || self.garbage.borrow_mut().pop_front_if(|garbage| garbage.epoch < oldest);
        while let Some(garbage) = next() {
            // SAFETY: every thread that was pinned when it was sealed has unpinned since.
            unsafe { (garbage.free)(garbage.pointer) };
        }
    }
}

#[cold]
fn register() -> Arc<Padded<AtomicU64>> {
    let published = Arc::new(Padded(AtomicU64::new(NEVER)));
    REGISTRY.lock().pins.push(published.clone());
    published
}

fn oldest_pin(registry: &Registry) -> u64 {
    // Relaxed loads and one Acquire fence: pairs with the Release in `pin` and `unpin`.
    let oldest = registry.pins.iter().map(|pin| pin.load(Relaxed)).min();
    fence(Acquire);
    oldest.unwrap_or(NEVER)
}

impl Drop for Guard {
    fn drop(&mut self) {
        if cfg!(loom) {
            // The execution is over, and its statics are gone.
            self.garbage.get_mut().iter_mut().for_each(|garbage| garbage.epoch = 0);
            return self.free_before(NEVER);
        }
        let Some(published) = self.published.take() else {
            return;
        };
        // `drain` has sealed what is left.
        let mut registry = REGISTRY.lock();
        registry.pins.retain(|pin| !Arc::ptr_eq(pin, &published));
        registry.orphans.extend(self.garbage.get_mut().drain(..));
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}
