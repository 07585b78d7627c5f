//! Every shared-memory primitive in one place, so that checkers run the real code.
//!
//! `--cfg loom` swaps them for loom's, and `--cfg sto_hostile` for ones that disturb the schedule.
//! This module is not part of the public API. It serves sto-types, which depends on this exact version.

mod backoff;
#[cfg(all(sto_hostile, not(loom)))]
mod hostile;
mod lock;
mod unwind;

#[cfg(loom)]
pub use loom::sync::atomic;
#[cfg(not(any(loom, sto_hostile)))]
pub use std::sync::atomic;

pub use backoff::Backoff;
#[cfg(all(sto_hostile, not(loom)))]
pub use hostile::atomic;
pub use lock::{Condvar, Mutex, MutexGuard};
pub(crate) use unwind::{Panic, catch, discard, ignore_panic};

/// Whether sizes and limits are tiny, so that a checker reaches the rare paths.
pub const SHRUNK: bool = cfg!(any(loom, sto_hostile));

/// Marks where the proof rests on the order of `SeqCst` accesses before and after.
///
/// Loom weakens those accesses to `AcqRel` but models fences, so it gets one. Others get nothing.
#[inline(always)]
pub fn seq_cst_order() {
    #[cfg(loom)]
    atomic::fence(atomic::Ordering::SeqCst);
}

/// Whether a protocol step should fail for no reason. Only a hostile schedule says yes.
#[inline(always)]
pub fn spurious_failure() -> bool {
    #[cfg(all(sto_hostile, not(loom)))]
    return hostile::spurious_failure();
    #[cfg(not(all(sto_hostile, not(loom))))]
    false
}

/// Runs `f`. In a hostile build this thread meanwhile stalls and fails at points that `seed` picks.
#[inline]
pub fn disturbed<R>(seed: u64, f: impl FnOnce() -> R) -> R {
    #[cfg(all(sto_hostile, not(loom)))]
    let _disturbance = hostile::Disturbance::begin(seed);
    let _ = seed;
    f()
}

/// Lets another thread run.
#[inline]
pub fn yield_now() {
    #[cfg(loom)]
    loom::thread::yield_now();
    #[cfg(not(loom))]
    std::thread::yield_now();
}

/// Keeps a value on cache lines of its own. x86 and Apple processors fetch lines in pairs.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

impl<T> std::ops::Deref for Padded<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// Declares a static, which under loom is made anew for each execution.
macro_rules! global {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(loom))]
        $(#[$doc])*
        static $name: $type = $value;
        #[cfg(loom)]
        loom::lazy_static! { static ref $name: $type = $value; }
    };
}
pub(crate) use global;

/// Declares a thread-local that has no destructor, and so is quick to reach even during thread exit.
macro_rules! local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(loom))]
        std::thread_local! { $(#[$doc])* static $name: $type = const { $value }; }
        #[cfg(loom)]
        loom::thread_local! { static $name: $type = $value; }
    };
}
pub(crate) use local;

/// Defines a function that is `const` except under loom, whose atomics cannot be made that way.
#[doc(hidden)]
#[macro_export]
macro_rules! const_unless_loom {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$attribute])*
        $visibility const fn $($rest)*
        #[cfg(loom)]
        $(#[$attribute])*
        $visibility fn $($rest)*
    };
}

/// Starts to load the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch does not fault, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
