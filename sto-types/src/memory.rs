//! Hints to the memory system.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use sto_core::Guard;
pub(crate) use sto_core::sync::prefetch;

/// Whether huge pages may be asked for. Relaxed: it guards no other data.
static HUGE_PAGES: AtomicBool = AtomicBool::new(true);

/// Sets whether this library asks the operating system for huge pages. At first it does.
///
/// A huge page is 2 MiB of memory that takes one entry in the processor's cache of addresses, so
/// random access to a large structure is faster on them. The price is that a huge page is resident as
/// a whole, and that the kernel may compact memory to find one when it is first touched.
///
/// The library asks only on Linux, on x86-64 and AArch64, by calling `madvise` on the whole huge pages
/// that lie inside these allocations:
///
/// - the elements of a [`TArray`](crate::TArray), a `TPlainArray` or a [`TVector`](crate::TVector);
/// - the buckets of a [`THashTable`](crate::THashTable) or a [`THashSet`](crate::THashSet);
/// - the nodes of a [`TRBTree`](crate::TRBTree) or a [`TOrderedSet`](crate::TOrderedSet);
/// - the versions of a [`TGeneric`](crate::TGeneric).
///
/// The setting covers the whole process, and requests that were made already stand, so call this
/// before building large structures. A kernel that is set to use huge pages everywhere still does.
///
/// ```
/// sto_types::set_huge_pages(false);
/// let levels = sto_types::TArray::from_fn(1 << 18, |_| 0_u64);
/// assert_eq!(levels.len(), 1 << 18);
/// ```
pub fn set_huge_pages(enabled: bool) {
    HUGE_PAGES.store(enabled, Relaxed);
}

/// An empty vector for a large table that is accessed at random, on huge pages where possible.
///
/// With small pages, such an access misses the TLB as often as the cache.
pub(crate) fn table_with_capacity<T>(capacity: usize) -> Vec<T> {
    let mut table = Vec::<T>::with_capacity(capacity);
    advise_huge_pages(table.as_mut_ptr().cast(), capacity * size_of::<T>());
    table
}

/// Asks for huge pages for those that lie wholly in memory that the caller owns.
///
/// The call moves nothing. Untouched memory gets them when it is touched, and the kernel moves memory
/// that is in use in the background.
pub(crate) fn advise_huge_pages(start: *mut u8, len: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let whole = len.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if whole > 0 && HUGE_PAGES.load(Relaxed) {
        madvise(start.wrapping_add(skipped), whole);
    }
}

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
fn madvise(start: *mut u8, len: usize) {
    // SAFETY: the advice changes no contents or permissions, and a refusal is harmless.
    unsafe { libc::madvise(start.cast(), len, libc::MADV_HUGEPAGE) };
}

#[cfg(not(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(miri)
)))]
fn madvise(_: *mut u8, _: usize) {}

/// Retires a dead entry's node of about `bytes`. It holds no value, so only its key can have a destructor.
///
/// # Safety
/// As for [`Guard::retire_with`].
#[inline]
pub(crate) unsafe fn retire_node<K>(
    guard: &Guard,
    node: *mut (),
    free: unsafe fn(*mut ()),
    bytes: usize,
) {
    // SAFETY: by the caller's word.
    unsafe {
        if std::mem::needs_drop::<K>() {
            guard.retire_with(node, free)
        } else {
            guard.retire_plain(node, free, bytes)
        }
    }
}
