//! Memory for nodes: the allocator's while a tree is small, and then chunks of the tree's own.
//!
//! Chunks start on a cache line and have no headers, and large ones lie on huge pages. They last
//! until the tree and all the nodes that it retired are gone.

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::{Mutex, SHRUNK};

use crate::memory::{advise_huge_pages, move_to_huge_pages};

/// A tree takes to chunks when it has this many nodes.
const SMALL: usize = if SHRUNK { 4 } else { 64 };
const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// Hands out room for `T`s, which must have the size and alignment of a pointer or more.
pub(super) struct Pool<T> {
    /// How many are in use, until there is a stock.
    in_use: usize,
    stock: Option<Box<Stock<T>>>,
}

struct Stock<T> {
    chunks: Arc<Chunks>,
    /// A list, linked through each one's first word.
    free: *mut u8,
    /// The untouched part of the newest chunk.
    fresh: NonNull<T>,
    fresh_len: usize,
    capacity: usize,
}

/// The part of a pool that a retired node keeps alive.
pub(super) struct Chunks {
    all: Mutex<Vec<Chunk>>,
    /// A list like `Stock::free`, which any thread pushes to, and which is only taken whole.
    returned: AtomicPtr<u8>,
}

struct Chunk(NonNull<u8>, Layout);

// SAFETY: it owns plain memory.
unsafe impl Send for Chunk {}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout.
        unsafe { alloc::dealloc(self.0.as_ptr(), self.1) }
    }
}

fn allocate(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

impl<T> Pool<T> {
    /// A pool that is about to be asked for room `expected` times.
    pub(super) fn new(expected: usize) -> Self {
        Self { in_use: 0, stock: (expected > SMALL).then(|| Stock::new(expected)) }
    }

    /// Room for one value, and whether it is in a chunk.
    #[inline]
    pub(super) fn take(&mut self) -> (NonNull<T>, bool) {
        if self.stock.is_none() && self.in_use < SMALL {
            self.in_use += 1;
            return (allocate(Layout::new::<T>()).cast(), false);
        }
        (self.stock.get_or_insert_with(|| Stock::new(SMALL / 2)).take(), true)
    }

    /// Notes that some room will be released, and returns what [`release`] needs for that.
    #[inline]
    pub(super) fn give_up(&mut self, in_chunk: bool) -> Option<Arc<Chunks>> {
        self.in_use -= usize::from(!in_chunk);
        self.stock.as_ref().filter(|_| in_chunk).map(|stock| stock.chunks.clone())
    }
}

/// Makes room available again. It drops no value.
///
/// # Safety
/// The room came from [`Pool::take`], lies in `chunks` or else in none, and is not used again.
#[inline]
pub(super) unsafe fn release<T>(room: NonNull<T>, chunks: Option<&Chunks>) {
    let room = room.as_ptr().cast::<u8>();
    let Some(Chunks { returned, .. }) = chunks else {
        // SAFETY: `take` allocated it with this layout.
        return unsafe { alloc::dealloc(room, Layout::new::<T>()) };
    };
    let mut head = returned.load(Relaxed);
    loop {
        // SAFETY: the room fits a pointer, and is this thread's until the exchange.
        unsafe { room.cast::<*mut u8>().write(head) };
        // Release: pairs with the swap in `refill`.
        match returned.compare_exchange(head, room, Release, Relaxed) {
            Ok(_) => return,
            Err(now) => head = now,
        }
    }
}

impl<T> Stock<T> {
    #[cold]
    fn new(len: usize) -> Box<Self> {
        let (free, fresh) = (ptr::null_mut(), NonNull::dangling());
        let chunks = Arc::new(Chunks { all: Mutex::default(), returned: AtomicPtr::new(free) });
        let mut stock = Box::new(Self { chunks, free, fresh, fresh_len: 0, capacity: 0 });
        stock.add_chunk(len * size_of::<T>(), true);
        stock
    }

    #[inline]
    fn take(&mut self) -> NonNull<T> {
        if self.free.is_null() && !self.chunks.returned.load(Relaxed).is_null() {
            self.refill();
        }
        if let Some(room) = NonNull::new(self.free) {
            // SAFETY: `release` wrote the link.
            self.free = unsafe { room.cast().read() };
            return room.cast();
        }
        if self.fresh_len == 0 {
            self.grow();
        }
        let room = self.fresh;
        // SAFETY: the chunk has room for one more, so the result is within it or at its end.
        self.fresh = unsafe { room.add(1) };
        self.fresh_len -= 1;
        room
    }

    fn refill(&mut self) {
        // Acquire: pairs with the exchange in `release`.
        self.free = self.chunks.returned.swap(ptr::null_mut(), Acquire);
    }

    /// Grows so that less than a third of the resident memory is unused.
    ///
    /// The first chunks hold the top of the tree, and gain the most from huge pages. But such a page
    /// is resident as a whole, so they get theirs only when they are full.
    #[cold]
    fn grow(&mut self) {
        let bytes = self.capacity * size_of::<T>();
        if bytes < HUGE_PAGE / 2 {
            return self.add_chunk((bytes / 4).max(SMALL / 2 * size_of::<T>()), false);
        }
        if bytes < 4 * HUGE_PAGE
            && let Some(Chunk(full, layout)) = self.chunks.all.lock().last()
        {
            move_to_huge_pages(full.as_ptr(), layout.size());
        }
        let more = (bytes / 8).max(size_of::<T>()).next_multiple_of(HUGE_PAGE);
        self.add_chunk(more, bytes >= 2 * more);
    }

    fn add_chunk(&mut self, bytes: usize, huge: bool) {
        let align = if bytes < HUGE_PAGE { CACHE_LINE } else { HUGE_PAGE }.max(align_of::<T>());
        let layout = Layout::from_size_align(bytes, align).expect("the tree is too large");
        let start = allocate(layout);
        if huge {
            advise_huge_pages(start.as_ptr(), bytes);
        }
        self.chunks.all.lock().push(Chunk(start, layout));
        (self.fresh, self.fresh_len) = (start.cast(), bytes / size_of::<T>());
        self.capacity += self.fresh_len;
    }
}
