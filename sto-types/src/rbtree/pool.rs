//! Memory for nodes: the allocator's while a tree is small, and then chunks of the tree's own.
//!
//! Chunks start on a cache line, need no header for each node, and lie on huge pages if they are
//! large. The pool lets go of a chunk when no linked node is left in it. The chunk is freed once the
//! retired nodes in it have been dropped too.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::AtomicPtr;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::memory::advise_huge_pages;

/// A tree takes to chunks while it has this many nodes.
const SMALL: usize = if SHRUNK { 4 } else { 64 };
/// How much untouched room is handed out between two searches for room that has been returned.
const BATCH: usize = if SHRUNK { 1 } else { 64 };
const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// Hands out room for `T`s, which must have the size and alignment of a pointer or more.
pub(super) struct Pool<T> {
    /// How many rooms have been taken and not given up.
    in_use: usize,
    stock: Option<Box<Stock<T>>>,
}

struct Stock<T> {
    /// In order of address. There is at least one.
    shelves: Vec<Shelf>,
    /// The index of the shelf that room is being taken from.
    current: usize,
    /// How much more untouched room may be taken from there before the next search.
    batch: usize,
    /// The index of a shelf with nothing in use. One is kept for a while, so that a tree whose size
    /// wavers does not allocate and free a chunk each time.
    spare: Option<usize>,
    /// The number of rooms in all the shelves.
    capacity: usize,
    rooms: PhantomData<*mut T>,
}

/// A chunk, and what the pool knows about it.
struct Shelf {
    chunk: Arc<Chunk>,
    capacity: usize,
    in_use: usize,
    /// How many rooms, from the start of the chunk, have ever been handed out.
    touched: usize,
    /// A list of unused rooms, linked through each one's first word.
    free: *mut u8,
}

/// The part of a pool that a retired node keeps alive.
pub(super) struct Chunk {
    start: NonNull<u8>,
    layout: Layout,
    /// A list like `Shelf::free`, which any thread pushes to, and which is only taken whole.
    returned: AtomicPtr<u8>,
}

// SAFETY: it owns plain memory, and changes only through an atomic.
unsafe impl Send for Chunk {}
// SAFETY: as for `Send`.
unsafe impl Sync for Chunk {}

impl Drop for Chunk {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

fn allocate(layout: Layout) -> NonNull<u8> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

impl<T> Pool<T> {
    pub(super) const fn new() -> Self {
        Self { in_use: 0, stock: None }
    }

    /// A pool with `len` rooms in use, and those rooms as [`take`](Self::take) gives them.
    ///
    /// Many rooms are spread over several chunks, so that a tree can give back part of its memory.
    pub(super) fn filled(len: usize) -> (Self, Vec<(NonNull<T>, bool)>) {
        let (mut pool, mut rooms) = (Self::new(), Vec::with_capacity(len));
        if len <= SMALL {
            rooms.extend((0..len).map(|_| pool.take()));
            return (pool, rooms);
        }
        let most = (len / 16 + 1).saturating_mul(size_of::<T>()).next_multiple_of(HUGE_PAGE);
        let mut stock = Stock::new();
        while rooms.len() < len {
            stock.add_chunk(most.min((len - rooms.len()).saturating_mul(size_of::<T>())), true);
            let shelf = &mut stock.shelves[stock.current];
            shelf.in_use = shelf.capacity;
            rooms.extend((0..shelf.capacity).map(|_| (shelf.touch(), true)));
        }
        (Self { in_use: len, stock: Some(stock) }, rooms)
    }

    /// Room for one value, and whether it is in a chunk.
    #[inline]
    pub(super) fn take(&mut self) -> (NonNull<T>, bool) {
        self.in_use += 1;
        if self.in_use <= SMALL {
            return (allocate(Layout::new::<T>()).cast(), false);
        }
        (self.stock.get_or_insert_with(Stock::new).take(), true)
    }

    /// Notes that `room` will be released, and returns the chunk that [`release`] needs for that.
    #[inline]
    pub(super) fn give_up(&mut self, room: NonNull<T>, in_chunk: bool) -> Option<Arc<Chunk>> {
        self.in_use -= 1;
        let stock = self.stock.as_mut()?;
        let chunk = in_chunk.then(|| stock.give_up(room));
        if let Some(spare) = stock.spare
            && self.in_use < stock.shelves[spare].capacity
        {
            stock.drop_spare();
            if stock.shelves.is_empty() {
                self.stock = None;
            }
        }
        chunk
    }
}

/// Makes room available again. It drops no value.
///
/// # Safety
/// The room came from a [`Pool`], lies in `chunk` or else in none, and is not used again.
#[inline]
pub(super) unsafe fn release<T>(room: NonNull<T>, chunk: Option<&Chunk>) {
    let room = room.as_ptr().cast::<u8>();
    let Some(Chunk { returned, .. }) = chunk else {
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

impl Shelf {
    /// The first room that has never been handed out.
    #[inline]
    fn touch<T>(&mut self) -> NonNull<T> {
        assert!(self.touched < self.capacity);
        self.touched += 1;
        // SAFETY: the chunk has room for `capacity` values.
        unsafe { self.chunk.start.cast::<T>().add(self.touched - 1) }
    }

    /// Takes over the returned rooms if it has no others, and says whether it has any now.
    fn refill(&mut self) -> bool {
        if self.free.is_null() && !self.chunk.returned.load(Relaxed).is_null() {
            // Acquire: pairs with the exchange in `release`.
            self.free = self.chunk.returned.swap(ptr::null_mut(), Acquire);
        }
        !self.free.is_null()
    }
}

impl<T> Stock<T> {
    /// A stock with no chunk yet.
    #[cold]
    fn new() -> Box<Self> {
        let (shelves, rooms) = (Vec::new(), PhantomData);
        Box::new(Self { shelves, current: 0, batch: 0, spare: None, capacity: 0, rooms })
    }

    #[inline]
    fn take(&mut self) -> NonNull<T> {
        if self.batch == 0 && self.shelves.get(self.current).is_none_or(|at| at.free.is_null()) {
            self.find_room();
        }
        self.spare.take_if(|spare| *spare == self.current);
        let shelf = &mut self.shelves[self.current];
        shelf.in_use += 1;
        let Some(room) = NonNull::new(shelf.free) else {
            self.batch -= 1;
            return shelf.touch();
        };
        // SAFETY: `release` wrote the link.
        shelf.free = unsafe { room.cast().read() };
        room.cast()
    }

    /// Moves on to a shelf with room, preferring room that has been used before and so is resident.
    #[inline(never)]
    fn find_room(&mut self) {
        let len = self.shelves.len();
        let mut in_turn = (self.current..len).chain(0..self.current);
        if let Some(index) = in_turn.find(|&index| self.shelves[index].refill()) {
            self.current = index;
            return;
        }
        match self.shelves.iter().position(|shelf| shelf.touched < shelf.capacity) {
            Some(index) => self.current = index,
            None => self.grow(),
        }
        let shelf = &self.shelves[self.current];
        self.batch = BATCH.min(shelf.capacity - shelf.touched);
    }

    /// Counts `room` as unused, and returns its chunk.
    #[inline]
    fn give_up(&mut self, room: NonNull<T>) -> Arc<Chunk> {
        let mut index = self.shelves.partition_point(|shelf| shelf.chunk.start <= room.cast()) - 1;
        let shelf = &mut self.shelves[index];
        let chunk = shelf.chunk.clone();
        shelf.in_use -= 1;
        if shelf.in_use == 0 {
            index -= usize::from(self.spare.is_some_and(|spare| spare < index));
            self.drop_spare();
            self.spare = Some(index);
        }
        chunk
    }

    #[cold]
    fn drop_spare(&mut self) {
        if let Some(spare) = self.spare.take() {
            self.capacity -= self.shelves.remove(spare).capacity;
            (self.current, self.batch) = (0, 0);
        }
    }

    /// Grows so that less than a third of the resident memory is unused.
    ///
    /// The first chunks hold the top of the tree, and gain the most from huge pages. But such a page
    /// is resident as a whole, so they ask for theirs only when they are full. The kernel then moves
    /// them in the background.
    #[cold]
    fn grow(&mut self) {
        // A spare that has no room to give is still full of nodes that wait to be dropped.
        self.drop_spare();
        let bytes = self.capacity * size_of::<T>();
        if bytes < HUGE_PAGE / 2 {
            return self.add_chunk((bytes / 4).max(SMALL / 2 * size_of::<T>()), false);
        } else if bytes < 4 * HUGE_PAGE {
            for Shelf { chunk, .. } in &self.shelves {
                advise_huge_pages(chunk.start.as_ptr(), chunk.layout.size());
            }
        }
        let more = (bytes / 8).max(size_of::<T>()).next_multiple_of(HUGE_PAGE);
        self.add_chunk(more, bytes >= 2 * more);
    }

    /// Adds a shelf and makes it the current one. There must be no spare.
    fn add_chunk(&mut self, bytes: usize, huge: bool) {
        let align = if bytes < HUGE_PAGE { CACHE_LINE } else { HUGE_PAGE }.max(align_of::<T>());
        let layout = Layout::from_size_align(bytes, align).expect("the tree is too large");
        let (start, free, capacity) = (allocate(layout), ptr::null_mut(), bytes / size_of::<T>());
        if huge {
            advise_huge_pages(start.as_ptr(), bytes);
        }
        let chunk = Arc::new(Chunk { start, layout, returned: AtomicPtr::new(free) });
        self.current = self.shelves.partition_point(|shelf| shelf.chunk.start < start);
        self.shelves.insert(self.current, Shelf { chunk, capacity, in_use: 0, touched: 0, free });
        self.capacity += capacity;
    }
}
