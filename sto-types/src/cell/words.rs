//! A plain-data value in as many atomic words as it takes.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr;
// Not the checker's, which cannot be laid over memory: it sees each copy as a single step.
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Pod;
use sto_core::Commit;

use super::Store;

/// A value padded to whole words. Every byte is initialised.
#[repr(C)]
pub(crate) struct Whole<T>(MaybeUninit<T>, [AtomicUsize; 0]);

pub(crate) struct Words<T>(UnsafeCell<MaybeUninit<Whole<T>>>);

// SAFETY: shared access is by atomic words alone.
unsafe impl<T: Send + Sync> Sync for Words<T> {}

impl<T> std::panic::RefUnwindSafe for Words<T> {}

impl<T: Pod> Words<T> {
    const LEN: usize = size_of::<Whole<T>>() / size_of::<usize>();

    #[inline(always)]
    fn pad(value: T) -> MaybeUninit<Whole<T>> {
        let mut whole = MaybeUninit::<Whole<T>>::zeroed();
        // SAFETY: the value is the first field.
        unsafe { whole.as_mut_ptr().cast::<T>().write(value) };
        whole
    }

    #[inline(always)]
    fn words(&self) -> &[AtomicUsize] {
        // SAFETY: the memory is aligned for the atomics, is `LEN` of them long, and is initialised,
        // because `pad` zeroes it and a `Pod` has no padding.
        unsafe { &*ptr::slice_from_raw_parts(self.0.get().cast(), Self::LEN) }
    }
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
        Self(UnsafeCell::new(Self::pad(value)))
    }

    unsafe fn into_value(self) -> T {
        self.load()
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
        let mut copy = MaybeUninit::<Whole<T>>::uninit();
        for (index, word) in self.words().iter().enumerate() {
            // SAFETY: the copy has as many words. Relaxed: the version's fences order the load.
            unsafe { copy.as_mut_ptr().cast::<usize>().add(index).write(word.load(Relaxed)) };
        }
        // SAFETY: every byte was written, and any bits are a valid `Pod`.
        unsafe { copy.as_ptr().cast::<T>().read() }
    }

    #[inline(always)]
    fn replace(&self, staged: T, _: &Commit<'_>) {
        let whole = Self::pad(staged);
        for (index, word) in self.words().iter().enumerate() {
            // SAFETY: `pad` initialised as many words. Relaxed: the lock and the stamp order it.
            word.store(unsafe { whole.as_ptr().cast::<usize>().add(index).read() }, Relaxed);
        }
    }

    #[inline(always)]
    unsafe fn view(raw: &T) -> &T {
        raw
    }
}
