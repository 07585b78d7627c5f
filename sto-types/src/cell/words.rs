//! A plain-data value in as many atomic words as it takes.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr;
// Not the checker's, which cannot be laid over memory: it sees each copy as a single step.
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicUsize, Ordering::Relaxed};

use bytemuck::Pod;
use sto_core::{Commit, Version};

use super::Store;

/// A value that is copied as whole words, then perhaps four bytes, and then single bytes.
///
/// The padding up to the next word is never touched, since a move need not preserve it.
#[repr(C)]
pub(crate) struct Words<T>(UnsafeCell<T>, [AtomicUsize; 0]);

// SAFETY: shared access is by atomics alone, and to each byte always by the same one.
unsafe impl<T: Send + Sync> Sync for Words<T> {}

impl<T> std::panic::RefUnwindSafe for Words<T> {}

impl<T> Words<T> {
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

/// Runs `$copy` for each of the atomics that make up `$words`, with its offset in bytes.
macro_rules! each_atomic {
    ($words:expr, |$atomic:ident, $offset:ident| $copy:expr) => {
        each_atomic!($words, $atomic, $offset, $copy, AtomicUsize, AtomicU32, AtomicU8)
    };
    ($words:expr, $atomic:ident, $offset:ident, $copy:expr, $($type:ty),*) => {{
        let mut $offset = 0;
        $(while $offset + size_of::<$type>() <= size_of::<T>() {
            // SAFETY: it lies within the value, which has no padding, being `Pod`. It is aligned,
            // since the value starts on a word and larger atomics come first.
            let $atomic = unsafe { &*$words.0.get().byte_add($offset).cast::<$type>() };
            $copy;
            $offset += size_of::<$type>();
        })*
    }};
}

// SAFETY: a `Raw` is a copy, and any bits are a valid `Pod`.
unsafe impl<T: Pod + Send + Sync> Store for Words<T> {
    type Value = T;
    type Staged = T;
    type Raw = T;

    #[inline(always)]
    fn is_inline() -> bool {
        true
    }

    #[inline]
    fn new(value: T) -> Self {
        Self(UnsafeCell::new(value), [])
    }

    unsafe fn into_value(self) -> T {
        self.0.into_inner()
    }

    #[inline(always)]
    fn stage(value: T) -> T {
        value
    }

    #[inline(always)]
    fn raw(staged: &T) -> T {
        *staged
    }

    #[inline(always)]
    fn load(&self) -> T {
        let mut copy = MaybeUninit::<T>::uninit();
        each_atomic!(self, |atomic, offset| {
            // Relaxed: the version's fences order the load.
            let piece = atomic.load(Relaxed);
            // SAFETY: the piece lies within the copy as it does within the value.
            unsafe { ptr::write_unaligned(copy.as_mut_ptr().byte_add(offset).cast(), piece) };
        });
        // SAFETY: every byte was written, and any bits are a valid `Pod`.
        unsafe { copy.assume_init() }
    }

    #[inline(always)]
    fn into_raw(staged: T) -> T {
        staged
    }

    #[inline(always)]
    unsafe fn from_raw(raw: T) -> T {
        raw
    }

    #[inline(always)]
    fn replace(&self, staged: T, version: &Version, commit: &Commit<'_>) {
        commit.keep_old(version, || self.load());
        each_atomic!(self, |atomic, offset| {
            // SAFETY: the piece lies within `staged`, all of whose bytes are initialised.
            let piece = unsafe { ptr::read_unaligned((&raw const staged).byte_add(offset).cast()) };
            // Relaxed: the lock and the stamp order it.
            atomic.store(piece, Relaxed);
        });
    }

    #[inline(always)]
    unsafe fn view(raw: &T) -> &T {
        raw
    }
}
