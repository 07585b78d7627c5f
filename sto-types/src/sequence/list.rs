//! A growing list in an attempt's scratch space.

use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;
use std::slice;

use smallvec::SmallVec;
use sto_core::Txn;
use sto_core::sync::SHRUNK;

/// The least capacity of a list that has outgrown its one inline element.
const FIRST_CAPACITY: usize = if SHRUNK { 2 } else { 8 };

/// A `Vec` that needs neither the allocator nor a destructor. Its capacity never falls, so there is
/// always room to undo a change.
pub(crate) struct List<E> {
    /// The scratch space, or `None` while the only room is `inline`.
    start: Option<NonNull<E>>,
    inline: MaybeUninit<E>,
    len: usize,
    capacity: usize,
}

/// What undoes a [`List::splice`]. It holds the elements that were removed, and no others.
pub(crate) struct Splice<E> {
    inserted: Range<usize>,
    removed: SmallVec<[E; 2]>,
}

impl<E: Copy> Splice<E> {
    /// For a splice that is about to put `count` elements in place of that `range` of `list`.
    pub(crate) fn new(list: &[E], range: Range<usize>, count: usize) -> Self {
        let inserted = range.start..range.start + count;
        Self { inserted, removed: SmallVec::from_slice(&list[range]) }
    }
}

impl<E: Copy + 'static> List<E> {
    /// # Safety
    /// The list is used in one attempt alone, as it is in an item's write.
    #[inline]
    pub(crate) unsafe fn new() -> Self {
        Self { start: None, inline: MaybeUninit::uninit(), len: 0, capacity: 1 }
    }

    #[inline]
    fn room(&mut self) -> &mut [MaybeUninit<E>] {
        let start = self.start.map_or(&raw mut self.inline, |start| start.as_ptr().cast());
        // SAFETY: there is room for `capacity` elements, which lasts for the attempt, and the list
        // alone refers to it.
        unsafe { slice::from_raw_parts_mut(start, self.capacity) }
    }

    #[inline]
    pub(crate) fn push(&mut self, tx: &Txn<'_>, element: E) {
        if self.len == self.capacity {
            self.grow(tx, self.len + 1);
        }
        self.restore(element);
    }

    #[inline(never)]
    fn grow(&mut self, tx: &Txn<'_>, len: usize) {
        let larger = tx.scratch::<E>(len.max(2 * self.capacity).max(FIRST_CAPACITY));
        larger[..self.len].write_copy_of_slice(self);
        self.capacity = larger.len();
        self.start = Some(NonNull::from(larger).cast());
    }

    /// Pushes where there is known to be room: onto a new list, or to undo a `pop`.
    #[inline]
    pub(crate) fn restore(&mut self, element: E) {
        let len = self.len;
        self.room()[len].write(element);
        self.len += 1;
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<E> {
        let last = *self.last()?;
        self.len -= 1;
        Some(last)
    }

    /// Replaces the elements in `range` with `elements`.
    pub(crate) fn splice(&mut self, tx: &Txn<'_>, range: Range<usize>, elements: &[E]) {
        let len = self.len - range.len() + elements.len();
        if len > self.capacity {
            self.grow(tx, len);
        }
        self.replace(range, elements);
    }

    pub(crate) fn undo(&mut self, splice: &Splice<E>) {
        self.replace(splice.inserted.clone(), &splice.removed);
    }

    fn replace(&mut self, range: Range<usize>, elements: &[E]) {
        let (len, end) = (self.len, range.start + elements.len());
        assert!(range.start <= range.end && range.end <= len);
        let room = self.room();
        room.copy_within(range.end..len, end);
        room[range.start..end].write_copy_of_slice(elements);
        self.len = end + (len - range.end);
    }
}

impl<E> Deref for List<E> {
    type Target = [E];

    #[inline]
    fn deref(&self) -> &[E] {
        let start = self.start.map_or(self.inline.as_ptr(), |start| start.as_ptr());
        // SAFETY: the first `len` elements are initialised, and the attempt has not ended.
        unsafe { slice::from_raw_parts(start, self.len) }
    }
}

impl<E> DerefMut for List<E> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [E] {
        let start = self.start.map_or(self.inline.as_mut_ptr(), NonNull::as_ptr);
        // SAFETY: as for `deref`, and the list alone refers to its space.
        unsafe { slice::from_raw_parts_mut(start, self.len) }
    }
}
