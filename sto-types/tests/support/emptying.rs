//! Counts the bytes that the test binary has allocated, to see what a collection keeps.
#![allow(dead_code, reason = "some builds leave out the tests that use it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

static ALLOCATED: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        ALLOCATED.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The bytes that are allocated once all garbage is freed. No other test may be running.
pub fn allocated() -> usize {
    sto_types::reclaim();
    ALLOCATED.load(Relaxed)
}

/// The percentage of a collection's memory that is left after `remove`.
///
/// Both steps run on threads of their own, so that the runtime's buffers do not count.
pub fn percent_kept<T: Send + Sync>(
    fill: impl FnOnce() -> T + Send,
    remove: impl FnOnce(&T) + Send,
) -> usize {
    let start = allocated();
    let collection = thread::scope(|scope| scope.spawn(fill).join().unwrap());
    let full = allocated() - start;
    thread::scope(|scope| scope.spawn(|| remove(&collection)).join().unwrap());
    (100 * allocated().saturating_sub(start)).div_ceil(full)
}
