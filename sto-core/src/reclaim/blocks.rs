//! Small blocks of memory that a thread has freed, kept for its next allocations.
//!
//! Garbage is freed in batches, which overflow the global allocator's own per-thread caches. Every block
//! here comes from that allocator with its exact layout, so a `Box` may own any of them. This module is
//! not part of the public API. It serves sto-types, which depends on this exact version.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// Checkers must see each block freed, so their builds keep none.
const LARGEST: usize = if crate::sync::SHRUNK || cfg!(miri) { 0 } else { 256 };
/// A class stands for a size that is a multiple of 4, with an alignment of 4, 8 or 16.
const CLASSES: usize = (LARGEST / 4 + 1) * 3;
/// The most blocks and bytes that a thread keeps of one layout.
const MOST: (usize, usize) = (384, 16 << 10);

/// The blocks of one layout. Each begins with a pointer to the next.
struct Shelf {
    first: Cell<*mut u8>,
    /// How many more it takes. It takes none until the thread has allocated this layout.
    room: Cell<usize>,
}

thread_local! {
    /// It has no destructor, and so is quick to reach.
    static SHELVES: [Shelf; CLASSES] = const {
        [const { Shelf { first: Cell::new(ptr::null_mut()), room: Cell::new(0) } }; CLASSES]
    };
    static KEEPER: Keeper = const { Keeper };
}

/// Empties the shelves as the thread exits.
struct Keeper;

impl Drop for Keeper {
    fn drop(&mut self) {
        release();
    }
}

#[inline(always)]
fn class(layout: Layout) -> Option<usize> {
    let is_kept = (size_of::<*mut u8>()..=LARGEST).contains(&layout.size())
        && matches!(layout.align(), 4 | 8 | 16)
        && layout.size().is_multiple_of(4);
    is_kept.then(|| layout.size() / 4 * 3 + layout.align() / 8)
}

fn layout_of(class: usize) -> Layout {
    Layout::from_size_align(class / 3 * 4, 4 << (class % 3)).expect("it is small")
}

/// # Safety
/// The layout's size is not zero.
#[inline(always)]
pub unsafe fn allocate(layout: Layout) -> NonNull<u8> {
    let kept = class(layout).and_then(|class| SHELVES.with(|shelves| shelves[class].take()));
    // SAFETY: by the caller's word.
    kept.unwrap_or_else(|| unsafe { allocate_anew(layout) })
}

/// # Safety
/// The layout's size is not zero.
#[inline(never)]
unsafe fn allocate_anew(layout: Layout) -> NonNull<u8> {
    if let Some(class) = class(layout) {
        SHELVES.with(|shelves| {
            if shelves[class].room.get() == 0 && KEEPER.try_with(|_| ()).is_ok() {
                shelves[class].room.set(MOST.0.min(MOST.1 / layout.size()));
            }
        });
    }
    // SAFETY: by the caller's word.
    NonNull::new(unsafe { alloc(layout) }).unwrap_or_else(|| handle_alloc_error(layout))
}

/// # Safety
/// The global allocator gave `block` for this layout, and nothing uses it any more.
#[inline(always)]
pub unsafe fn free(block: NonNull<u8>, layout: Layout) {
    // SAFETY: by the caller's word, and a block of any class holds a pointer.
    unsafe {
        if !class(layout).is_some_and(|class| SHELVES.with(|shelves| shelves[class].keep(block))) {
            dealloc(block.as_ptr(), layout);
        }
    }
}

/// The same as `Box::into_raw(Box::new(value))`.
#[inline(always)]
pub fn boxed<T>(value: T) -> *mut T {
    if class(Layout::new::<T>()).is_none() {
        return Box::into_raw(Box::new(value));
    }
    // SAFETY: the layout has a class, and so a size. The block has that layout.
    unsafe {
        let place = allocate(Layout::new::<T>()).cast::<T>();
        place.write(value);
        place.as_ptr()
    }
}

/// Drops a box of a `T`.
///
/// # Safety
/// It is such a box, which the caller owns.
#[inline(always)]
pub unsafe fn free_box<T>(pointer: *mut ()) {
    // SAFETY: by the caller's word. The value leaves first, so a panic in its destructor leaks nothing.
    unsafe {
        if class(Layout::new::<T>()).is_none() {
            return drop(Box::from_raw(pointer.cast::<T>()));
        }
        let value = pointer.cast::<T>().read();
        free(NonNull::new_unchecked(pointer.cast()), Layout::new::<T>());
        drop(value);
    }
}

/// Gives this thread's blocks back to the global allocator.
pub(crate) fn release() {
    SHELVES.with(|shelves| {
        for (class, shelf) in shelves.iter().enumerate() {
            while let Some(block) = shelf.take() {
                // SAFETY: it has the layout of its class, and has left the shelf.
                unsafe { dealloc(block.as_ptr(), layout_of(class)) };
            }
            shelf.room.set(0);
        }
    });
}

impl Shelf {
    #[inline(always)]
    fn take(&self) -> Option<NonNull<u8>> {
        let block = NonNull::new(self.first.get())?;
        // SAFETY: `keep` wrote the pointer, and the shelf owns the block.
        self.first.set(unsafe { block.cast::<*mut u8>().read_unaligned() });
        self.room.set(self.room.get() + 1);
        Some(block)
    }

    /// # Safety
    /// The caller owns the block, which has this shelf's layout. It gives that up on `true`.
    #[inline(always)]
    unsafe fn keep(&self, block: NonNull<u8>) -> bool {
        let Some(room) = self.room.get().checked_sub(1) else { return false };
        self.room.set(room);
        // SAFETY: the block has room for a pointer.
        unsafe { block.cast::<*mut u8>().write_unaligned(self.first.replace(block.as_ptr())) };
        true
    }
}

#[cfg(all(test, not(any(loom, sto_hostile, miri))))]
mod tests {
    use super::*;

    fn kept() -> usize {
        let next = |block: &NonNull<u8>| {
            // SAFETY: a block on a shelf begins with a pointer to the next.
            NonNull::new(unsafe { block.cast::<*mut u8>().read_unaligned() })
        };
        let len = |it: &Shelf| std::iter::successors(NonNull::new(it.first.get()), next).count();
        SHELVES.with(|shelves| shelves.iter().map(len).sum())
    }

    #[test]
    fn a_class_stands_for_one_layout() {
        for (size, align) in (0..300).flat_map(|size| [1, 2, 4, 8, 16].map(|align| (size, align))) {
            let layout = Layout::from_size_align(size, align).unwrap();
            assert!(class(layout).is_none_or(|it| it < CLASSES && layout_of(it) == layout));
        }
    }

    #[test]
    fn a_thread_keeps_a_bounded_number_of_the_layouts_that_it_allocates() {
        // SAFETY: each is a box of that type, freed once.
        unsafe {
            free_box::<[u64; 3]>(Box::into_raw(Box::new([0_u64; 3])).cast());
            assert_eq!(kept(), 0);
            let boxes: Vec<_> = (0..1000).map(|n| boxed([n; 3_usize])).collect();
            boxes.iter().for_each(|&it| free_box::<[i32; 3]>(it.cast()));
            assert_eq!(kept(), MOST.0);
            let reused = Box::from_raw(boxed([7; 3]));
            assert_eq!((&raw const *reused, *reused), (boxes[MOST.0 - 1].cast_const(), [7; 3]));
        }
        release();
        assert_eq!(kept(), 0);
    }
}
