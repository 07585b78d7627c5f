//! A list that is changed through a shared reference.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// The capacity that a log keeps for the next transaction.
pub(super) const RETAINED: usize = 1 << 12;
/// The length from which a full log drops all its duplicates before it grows. That sorts it by
/// address, which loom could not replay.
const COMPACTED: usize = if cfg!(all(sto_hostile, not(loom))) { 4 } else { 1 << 15 };

/// Entries go in and out by value, so user code that re-enters the transaction invalidates nothing.
///
/// It is a `Vec` taken apart into pointers, which makes a push and a walk a few instructions shorter.
#[repr(C)]
pub(crate) struct Log<T: Copy> {
    start: Cell<NonNull<T>>,
    next: Cell<NonNull<T>>,
    /// Where [`push_within_limit`](Self::push_within_limit) stops. It is `start` after any reallocation.
    limit: Cell<NonNull<T>>,
    end: Cell<NonNull<T>>,
}

impl<T: Copy> Log<T> {
    pub(crate) fn new() -> Self {
        Self::with_capacity(0)
    }

    pub(crate) fn with_capacity(capacity: usize) -> Self {
        const { assert!(size_of::<T>() > 0) };
        let [start, next, limit, end] = [NonNull::dangling(); 4].map(Cell::new);
        let log = Self { start, next, limit, end };
        log.as_vec(|entries| entries.reserve_exact(capacity));
        log
    }

    /// `edit` must not reach the log, and if it panics the log is left as it was.
    fn as_vec<R>(&self, edit: impl FnOnce(&mut Vec<T>) -> R) -> R {
        let (old, capacity) = (self.start.get(), self.capacity());
        // SAFETY: these are the parts of a `Vec`, and they are put back below.
        let mut entries =
            ManuallyDrop::new(unsafe { Vec::from_raw_parts(old.as_ptr(), self.len(), capacity) });
        let result = edit(&mut entries);
        // SAFETY: a `Vec`'s pointer is not null, and both offsets are within its allocation.
        unsafe {
            let start = NonNull::new_unchecked(entries.as_mut_ptr());
            self.start.set(start);
            self.next.set(start.add(entries.len()));
            self.end.set(start.add(entries.capacity()));
        }
        if entries.capacity() != capacity || self.start.get() != old {
            self.limit.set(self.start.get());
        }
        result
    }

    #[inline(always)]
    fn offset_of(&self, place: NonNull<T>) -> usize {
        // SAFETY: every pointer of the log's is within its allocation.
        unsafe { place.offset_from_unsigned(self.start.get()) }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.offset_of(self.next.get())
    }

    #[inline(always)]
    pub(crate) fn capacity(&self) -> usize {
        self.offset_of(self.end.get())
    }

    #[inline(always)]
    pub(crate) fn has_room(&self) -> bool {
        self.next.get() != self.end.get()
    }

    /// Makes room for one more.
    #[cold]
    pub(crate) fn reserve(&self) {
        self.as_vec(|entries| entries.reserve(1));
    }

    /// # Safety
    /// While the slice is in use, the log changes only through it.
    #[inline(always)]
    pub(crate) unsafe fn as_cells(&self) -> &[Cell<T>] {
        // SAFETY: a cell has the layout of its contents, and the caller keeps them in place.
        unsafe { std::slice::from_raw_parts(self.start.get().as_ptr().cast(), self.len()) }
    }

    /// The entries that there are now.
    ///
    /// # Safety
    /// While the walk is in use, the log is neither reallocated nor shortened.
    #[inline(always)]
    pub(crate) unsafe fn walk(&self) -> Walk<'_, T> {
        Walk { at: self.start.get(), end: self.next.get(), log: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Option<T> {
        // SAFETY: the slice is not used after this load.
        unsafe { self.as_cells() }.get(index).map(Cell::get)
    }

    #[inline(always)]
    pub(crate) fn set(&self, index: usize, entry: T) {
        // SAFETY: the slice is not used after this store.
        (unsafe { self.as_cells() })[index].set(entry);
    }

    /// # Safety
    /// The log has room.
    #[inline(always)]
    pub(crate) unsafe fn push_unchecked(&self, entry: T) {
        let next = self.next.get();
        // SAFETY: by the caller's word, the place is within the allocation.
        unsafe {
            next.write(entry);
            self.next.set(next.add(1));
        }
    }

    /// Lets `fill` push through a cursor of its own, which can stay in a register.
    ///
    /// # Safety
    /// The log has room for all that is pushed, and `fill` neither reaches it otherwise nor panics.
    #[inline(always)]
    pub(crate) unsafe fn fill<R>(&self, fill: impl FnOnce(&mut Filler<T>) -> R) -> R {
        let mut filler = Filler(self.next.get());
        let result = fill(&mut filler);
        self.next.set(filler.0);
        result
    }

    #[inline(always)]
    pub(crate) fn push(&self, entry: T) {
        if !self.has_room() {
            self.reserve();
        }
        // SAFETY: there is room now.
        unsafe { self.push_unchecked(entry) };
    }

    /// Pushes the entry if that needs no allocation.
    #[inline(always)]
    pub(crate) fn push_if_room(&self, entry: T) -> bool {
        // SAFETY: there is room.
        self.has_room().then(|| unsafe { self.push_unchecked(entry) }).is_some()
    }

    /// Sets the length, at most the capacity, from which [`is_at_limit`](Self::is_at_limit) holds.
    #[inline]
    pub(crate) fn set_limit(&self, len: usize) {
        // SAFETY: it is within the allocation.
        self.limit.set(unsafe { self.start.get().add(len.min(self.capacity())) });
    }

    #[inline(always)]
    pub(crate) fn is_at_limit(&self) -> bool {
        self.next.get() >= self.limit.get()
    }

    #[inline(always)]
    pub(crate) fn push_within_limit(&self, entry: T) -> bool {
        // SAFETY: the limit is within the capacity.
        (!self.is_at_limit()).then(|| unsafe { self.push_unchecked(entry) }).is_some()
    }

    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<T> {
        let last = self.get(self.len().wrapping_sub(1))?;
        self.truncate(self.len() - 1);
        Some(last)
    }

    #[inline(always)]
    pub(crate) fn truncate(&self, len: usize) {
        // SAFETY: it is within the allocation.
        self.next.set(unsafe { self.start.get().add(len.min(self.len())) });
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.next.set(self.start.get());
    }

    /// Empties the log, and gives back what an unusually large transaction made it allocate.
    #[inline]
    pub(crate) fn clear_and_trim(&self) {
        self.clear();
        if self.capacity() > RETAINED {
            self.shrink();
        }
    }

    #[cold]
    fn shrink(&self) {
        self.as_vec(|entries| entries.shrink_to(RETAINED));
    }

    /// The entries from `start` on, including any that are pushed meanwhile.
    #[inline(always)]
    pub(crate) fn iter_from(&self, start: usize) -> impl Iterator<Item = T> {
        (start..).map_while(|index| self.get(index))
    }

    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = T> {
        self.iter_from(0)
    }
}

impl<T: Copy + Ord> Log<T> {
    /// Pushes onto a log whose order and repeats mean nothing, so that a loop over the same few
    /// objects needs bounded memory. Returns whether the log was compacted.
    pub(crate) fn push_compacting(&self, entry: T) -> bool {
        let compacted = !self.has_room() && self.as_vec(Self::compact);
        self.push(entry);
        compacted
    }

    fn compact(entries: &mut Vec<T>) -> bool {
        let (len, mut last) = (entries.len(), [None; 2]);
        if len >= COMPACTED {
            entries.sort_unstable();
        }
        // A loop over one collection alternates between two versions at most.
        entries.retain(|&entry| {
            let is_new = !last.contains(&Some(entry));
            if is_new {
                last = [last[1], Some(entry)];
            }
            is_new
        });
        entries.reserve(entries.len());
        len >= COMPACTED || entries.len() < len
    }
}

impl<T: Copy> Drop for Log<T> {
    fn drop(&mut self) {
        drop(self.as_vec(std::mem::take));
    }
}

/// The end of a log that is being [filled](Log::fill).
pub(crate) struct Filler<T>(NonNull<T>);

impl<T> Filler<T> {
    #[inline(always)]
    pub(crate) fn push(&mut self, entry: T) {
        // SAFETY: the caller of `fill` has promised room.
        unsafe {
            self.0.write(entry);
            self.0 = self.0.add(1);
        }
    }
}

/// Some of a log's entries, in place.
#[derive(Clone)]
pub(crate) struct Walk<'a, T> {
    at: NonNull<T>,
    end: NonNull<T>,
    log: PhantomData<&'a Cell<T>>,
}

impl<'a, T> Walk<'a, T> {
    /// Passes the entry that `peek` has just given.
    ///
    /// # Safety
    /// There was one.
    #[inline(always)]
    pub(crate) unsafe fn pass(&mut self) {
        // SAFETY: it is at most one past the last entry.
        self.at = unsafe { self.at.add(1) };
    }

    #[inline(always)]
    pub(crate) fn peek(&self) -> Option<&'a Cell<T>> {
        // SAFETY: it is an entry, which stays in place, and a cell has the layout of its contents.
        (self.at != self.end).then(|| unsafe { self.at.cast().as_ref() })
    }
}

impl<'a, T> Iterator for Walk<'a, T> {
    type Item = &'a Cell<T>;

    #[inline(always)]
    fn next(&mut self) -> Option<&'a Cell<T>> {
        let entry = self.peek()?;
        // SAFETY: there is one.
        unsafe { self.pass() };
        Some(entry)
    }
}
