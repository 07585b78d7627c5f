//! Hints to the memory system.

/// An empty vector for a large table that is accessed at random, on huge pages where possible.
///
/// With small pages, such an access misses the TLB as often as the cache.
pub(crate) fn table_with_capacity<T>(capacity: usize) -> Vec<T> {
    let mut table = Vec::<T>::with_capacity(capacity);
    advise_huge_pages(table.as_mut_ptr().cast(), capacity * size_of::<T>());
    table
}

/// Asks for huge pages for those that lie wholly in memory that the caller owns and has not touched.
pub(crate) fn advise_huge_pages(start: *mut u8, len: usize) {
    const MADV_HUGEPAGE: std::ffi::c_int = 14;
    advise(start, len, MADV_HUGEPAGE);
}

/// Like [`advise_huge_pages`], for memory that is in use. The kernel copies it before it returns.
pub(crate) fn move_to_huge_pages(start: *mut u8, len: usize) {
    const MADV_COLLAPSE: std::ffi::c_int = 25;
    advise(start, len, MADV_COLLAPSE);
}

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
fn advise(start: *mut u8, len: usize, advice: std::ffi::c_int) {
    const HUGE_PAGE: usize = 2 << 20;
    unsafe extern "C" {
        fn madvise(start: *mut u8, len: usize, advice: std::ffi::c_int) -> std::ffi::c_int;
    }

    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let whole = len.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if whole > 0 {
        // SAFETY: neither advice changes contents or permissions, and a refusal is harmless.
        unsafe { madvise(start.wrapping_add(skipped), whole, advice) };
    }
}

#[cfg(not(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    not(miri)
)))]
fn advise(_: *mut u8, _: usize, _: std::ffi::c_int) {}

/// Starts to load the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch does not fault, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
