//! Memory that lasts for one attempt.

use std::alloc::Layout;
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use super::Log;

const FIRST_CHUNK: usize = if crate::sync::SHRUNK { 128 } else { 4096 };
/// The largest chunk that is kept for the next transaction.
const RETAINED: usize = 1 << 18;

/// Chunks and allocations are whole words, so most values need no padding.
const WORD: usize = size_of::<usize>();

type Chunk = *mut [MaybeUninit<usize>];

/// A bump allocator. Values never move, and it does not drop them.
pub(crate) struct Arena {
    start: Cell<*mut u8>,
    next: Cell<*mut u8>,
    end: Cell<*mut u8>,
    /// Oldest and smallest first. The last is the one in use.
    chunks: Log<Chunk>,
}

impl Arena {
    pub(crate) fn new() -> Self {
        let arena = Self {
            start: Cell::new(ptr::null_mut()),
            next: Cell::new(ptr::null_mut()),
            end: Cell::new(ptr::null_mut()),
            chunks: Log::new(),
        };
        arena.add_chunk(FIRST_CHUNK);
        arena
    }

    /// Moves `value` into the arena, where it stays until `rewind` or `trim`.
    #[inline(always)]
    pub(crate) fn place<T>(&self, value: T) -> NonNull<T> {
        let layout = Layout::new::<T>();
        let place = self.bump(layout).unwrap_or_else(|| self.grow(layout)).cast();
        // SAFETY: `bump` returned unused memory of the size and alignment of `T`.
        unsafe { place.write(value) };
        place
    }

    /// Room for `len` values, which stays until `rewind` or `trim`.
    #[inline(always)]
    pub(crate) fn reserve<T>(&self, len: usize) -> NonNull<[MaybeUninit<T>]> {
        let layout = Layout::array::<T>(len).expect("the scratch space is too large");
        let start = self.bump(layout).unwrap_or_else(|| self.grow(layout));
        NonNull::slice_from_raw_parts(start.cast(), len)
    }

    #[inline(always)]
    fn bump(&self, layout: Layout) -> Option<NonNull<u8>> {
        let next = self.next.get();
        let padding = next.addr().wrapping_neg() & (layout.align() - 1) & !(WORD - 1);
        let size = layout.size().next_multiple_of(WORD);
        if padding + size > self.end.get().addr() - next.addr() {
            return None;
        }
        // SAFETY: both offsets stay within the chunk, by the test above, and a chunk is not null.
        unsafe {
            self.next.set(next.add(padding + size));
            Some(NonNull::new_unchecked(next.add(padding)))
        }
    }

    #[cold]
    fn grow(&self, layout: Layout) -> NonNull<u8> {
        let current = self.end.get().addr() - self.start.get().addr();
        self.add_chunk((2 * current).max(layout.size() + layout.align()));
        self.bump(layout).expect("the new chunk has room")
    }

    fn add_chunk(&self, size: usize) {
        self.use_chunk(Box::into_raw(Box::new_uninit_slice(size.div_ceil(WORD))));
    }

    fn use_chunk(&self, chunk: Chunk) {
        self.chunks.push(chunk);
        self.start.set(chunk.cast());
        self.next.set(chunk.cast());
        self.end.set(chunk.cast::<u8>().wrapping_add(chunk.len() * WORD));
    }

    /// Makes the memory available again.
    ///
    /// # Safety
    /// Nothing that was placed is used afterwards.
    #[inline(always)]
    pub(crate) unsafe fn rewind(&self) {
        // A chunk is only ever added to be used at once.
        if self.next.get() != self.start.get() {
            if self.chunks.len() > 1 {
                self.trim();
            }
            self.next.set(self.start.get());
        }
    }

    /// Frees all chunks but the largest of those worth keeping.
    #[cold]
    fn trim(&self) {
        let kept = self.chunks.iter().filter(|chunk| chunk.len() * WORD <= RETAINED).last();
        self.free_chunks_except(kept);
        self.use_chunk(kept.expect("the oldest chunk is small enough to keep"));
    }

    fn free_chunks_except(&self, kept: Option<Chunk>) {
        while let Some(chunk) = self.chunks.pop() {
            if Some(chunk) != kept {
                // SAFETY: the chunk came from `Box::into_raw`, and its contents are no longer used.
                drop(unsafe { Box::from_raw(chunk) });
            }
        }
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        self.free_chunks_except(None);
    }
}
