//! A growing list in an attempt's scratch space.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::slice;

use sto_core::Txn;
use sto_core::sync::SHRUNK;

const FIRST_CAPACITY: usize = if SHRUNK { 1 } else { 4 };

/// A `Vec` that needs neither the allocator nor a destructor.
pub(crate) struct List<E> {
    start: NonNull<E>,
    len: usize,
    capacity: usize,
}

impl<E: Copy + 'static> List<E> {
    /// # Safety
    /// The list is used in one attempt alone, as it is in an item's write.
    #[inline(always)]
    pub(crate) unsafe fn new() -> Self {
        Self { start: NonNull::dangling(), len: 0, capacity: 0 }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, tx: &Txn<'_>, element: E) {
        if self.capacity == 0 {
            self.start = NonNull::from(tx.scratch::<E>(FIRST_CAPACITY)).cast();
            self.capacity = FIRST_CAPACITY;
        } else if self.len == self.capacity {
            self.grow(tx);
        }
        self.restore(element);
    }

    #[cold]
    fn grow(&mut self, tx: &Txn<'_>) {
        let larger = tx.scratch::<E>(2 * self.capacity);
        larger[..self.len].write_copy_of_slice(self);
        self.capacity = larger.len();
        self.start = NonNull::from(larger).cast();
    }

    /// Undoes a `pop`, for which there is always room.
    #[inline(always)]
    pub(crate) fn restore(&mut self, element: E) {
        assert!(self.len < self.capacity);
        // SAFETY: the place is within the scratch space, which lasts for the attempt.
        unsafe { self.start.add(self.len).write(element) };
        self.len += 1;
    }

    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<E> {
        let last = *self.last()?;
        self.len -= 1;
        Some(last)
    }
}

impl<E> Deref for List<E> {
    type Target = [E];

    #[inline(always)]
    fn deref(&self) -> &[E] {
        // SAFETY: the first `len` elements are initialised, and the attempt has not ended.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<E> DerefMut for List<E> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [E] {
        // SAFETY: as for `deref`, and the list alone refers to its space.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}
