//! Dropping a chain of boxes without a stack frame for each link.
//!
//! A value may own the box that holds the next value, and so on without end. Past some depth, a drop is
//! therefore put in a queue, which the outermost drop works through.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ptr;

use sto_core::blocks::free_box;

/// How many drops may be nested.
const DEEPEST: usize = 16;

type Queue = VecDeque<(*mut (), unsafe fn(*mut ()))>;

thread_local! {
    /// How many drops are under way, and the outermost one's queue. It has no destructor.
    static NESTING: Cell<(usize, *mut Queue)> = const { Cell::new((0, ptr::null_mut())) };
}

/// Restores the nesting, even after a panic.
struct Restore((usize, *mut Queue));

impl Drop for Restore {
    #[inline]
    fn drop(&mut self) {
        NESTING.set(self.0);
    }
}

/// Works through a queue, and goes on after a destructor has panicked.
struct Finish(*mut Queue);

impl Drop for Finish {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the queue outlasts this, and is borrowed only between destructors.
        while let Some((pointer, free)) = unsafe { (*self.0).pop_front() } {
            let rest = Self(self.0);
            // SAFETY: `drop_box` queued a box with its own function.
            unsafe { free(pointer) };
            std::mem::forget(rest);
        }
    }
}

/// Drops a box, by the time that the outermost such call on this thread returns.
///
/// # Safety
/// The caller owns the box, and `T` borrows nothing.
#[inline]
pub(super) unsafe fn drop_box<T>(pointer: *mut T) {
    // SAFETY: by the caller's word.
    unsafe {
        if std::mem::needs_drop::<T>() {
            nest(pointer.cast(), free_box::<T>)
        } else {
            free_box::<T>(pointer.cast())
        }
    }
}

/// # Safety
/// `free(pointer)` may be called once, on this thread.
unsafe fn nest(pointer: *mut (), free: unsafe fn(*mut ())) {
    let before @ (depth, outermost) = NESTING.get();
    if depth >= DEEPEST {
        // SAFETY: the queue lies further up this stack, and is borrowed only between destructors.
        return unsafe { (*outermost).push_back((pointer, free)) };
    }
    let mut own = Queue::new();
    let queue = if depth == 0 { &raw mut own } else { outermost };
    NESTING.set((depth + 1, queue));
    let _restore = Restore(before);
    let _finish = (depth == 0).then(|| Finish(queue));
    // SAFETY: by the caller's word.
    unsafe { free(pointer) };
}
