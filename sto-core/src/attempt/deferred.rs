//! A closure in the arena, with its type erased.

use std::ptr::NonNull;

use super::Arena;

/// A closure that is waiting to be called or dropped. The copies of one stand for a single closure.
#[derive(Clone, Copy)]
pub(crate) struct Deferred {
    closure: NonNull<()>,
    consume: unsafe fn(NonNull<()>, Option<bool>),
}

impl Deferred {
    /// # Safety
    /// `consume` may be called once with `target`, for as long as the attempt's arena lasts.
    #[inline]
    pub(crate) unsafe fn from_parts(
        target: NonNull<()>,
        consume: unsafe fn(NonNull<()>, Option<bool>),
    ) -> Self {
        Self { closure: target, consume }
    }

    #[inline]
    pub(crate) fn new<F: FnOnce(bool)>(arena: &Arena, closure: F) -> Self {
        unsafe fn consume<F: FnOnce(bool)>(closure: NonNull<()>, argument: Option<bool>) {
            // SAFETY: this is the `F` that `new` placed, and it is consumed once.
            let closure = unsafe { closure.cast::<F>().read() };
            if let Some(argument) = argument {
                closure(argument);
            }
        }
        Self { closure: arena.place(closure).cast(), consume: consume::<F> }
    }

    /// One that drops a value where it lies, whether it is called or dropped.
    #[inline]
    pub(crate) fn destructor<T>(value: NonNull<T>) -> Self {
        unsafe fn consume<T>(value: NonNull<()>, _: Option<bool>) {
            // SAFETY: this is the `T` that `destructor` was given, and it is consumed once.
            unsafe { value.cast::<T>().drop_in_place() };
        }
        Self { closure: value.cast(), consume: consume::<T> }
    }

    /// Calls the closure with the argument, or drops it if there is none.
    ///
    /// # Safety
    /// No other copy is consumed, and the arena and all that the closure borrows are still alive.
    pub(crate) unsafe fn consume(self, argument: Option<bool>) {
        // SAFETY: the function was made for this closure's type; the caller vouches for the rest.
        unsafe { (self.consume)(self.closure, argument) }
    }
}
