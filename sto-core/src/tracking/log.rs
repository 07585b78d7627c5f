//! A list that is changed through a shared reference.

use std::cell::UnsafeCell;

/// The capacity that a log keeps for the next transaction.
const RETAINED: usize = 1 << 13;
/// The length from which a full log drops its duplicates before it grows. That sorts it by
/// address, which loom could not replay.
const COMPACTED: usize = if cfg!(all(sto_hostile, not(loom))) { 4 } else { 1 << 15 };

/// Entries go in and out by value, so user code that re-enters the transaction invalidates nothing.
pub(crate) struct Log<T>(UnsafeCell<Vec<T>>);

impl<T: Copy> Log<T> {
    pub(crate) const fn new() -> Self {
        Self(UnsafeCell::new(Vec::new()))
    }

    #[inline(always)]
    fn with<R>(&self, access: impl FnOnce(&mut Vec<T>) -> R) -> R {
        // SAFETY: the log is not `Sync`, and no `access` in this file reaches a log or user code.
        access(unsafe { &mut *self.0.get() })
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.with(|entries| entries.len())
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> Option<T> {
        self.with(|entries| entries.get(index).copied())
    }

    #[inline(always)]
    pub(crate) fn set(&self, index: usize, entry: T) {
        self.with(|entries| entries[index] = entry);
    }

    #[inline(always)]
    pub(crate) fn push(&self, entry: T) {
        self.with(|entries| entries.push(entry));
    }

    #[inline(always)]
    pub(crate) fn has_room(&self) -> bool {
        self.with(|entries| entries.len() != entries.capacity())
    }

    /// Pushes the entry if that needs no allocation.
    #[inline(always)]
    pub(crate) fn push_if_room(&self, entry: T) -> bool {
        let room = self.has_room();
        if room {
            self.push(entry);
        }
        room
    }

    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<T> {
        self.with(Vec::pop)
    }

    #[inline(always)]
    pub(crate) fn truncate(&self, len: usize) {
        self.with(|entries| entries.truncate(len));
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.with(Vec::clear);
    }

    /// Empties the log, and gives back what an unusually large transaction made it allocate.
    pub(crate) fn clear_and_trim(&self) {
        self.clear();
        self.with(|entries| entries.shrink_to(RETAINED));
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
        self.with(|entries| {
            let compact = entries.len() == entries.capacity() && entries.len() >= COMPACTED;
            if compact {
                entries.sort_unstable();
                entries.dedup();
                entries.reserve(entries.len());
            }
            entries.push(entry);
            compact
        })
    }
}
