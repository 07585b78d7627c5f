//! The items of an attempt, in the order they were made and by owner, type and key.
//!
//! A chained hash table. A small set uses 64 buckets and one word that says which of them hold
//! anything, so zeroing that word empties the table. A filter in front answers most lookups.

use std::cell::Cell;
use std::hash::BuildHasher;
use std::ptr::{self, NonNull};

use hashbrown::DefaultHashBuilder;

use super::{Arena, Entry, Erased, Log};
use crate::{TItem, TObject};

const SMALL_BUCKETS: usize = 64;
const SMALL_SHIFT: u32 = 64 - SMALL_BUCKETS.ilog2();
/// The number of entries at which a set leaves its small table.
const SMALL_LIMIT: usize = if crate::sync::SHRUNK { 3 } else { SMALL_BUCKETS };

const MARKS: usize = 1024;

#[repr(C)]
pub(crate) struct TrackingSet {
    /// Differs from one attempt to the next.
    generation: Cell<u8>,
    /// A bit for each small bucket that is valid. All are set while the large table is in use.
    occupied: Cell<u64>,
    len: Cell<usize>,
    /// The length at which the table grows.
    limit: Cell<usize>,
    /// How far a hash is shifted to give its bucket.
    shift: Cell<u32>,
    first: Cell<Option<Erased>>,
    last: Cell<Option<Erased>>,
    large: Log<Option<Erased>>,
    hasher: DefaultHashBuilder,
    small: [Cell<Option<Erased>>; SMALL_BUCKETS],
    /// The filter: the generation that last used each part of the hashes. It is never cleared,
    /// since a mark that is mistaken for a new one costs only a lookup.
    marks: [Cell<u8>; MARKS],
}

impl TrackingSet {
    pub(crate) fn new() -> Self {
        Self {
            generation: Cell::new(1),
            occupied: Cell::new(0),
            len: Cell::new(0),
            limit: Cell::new(SMALL_LIMIT),
            shift: Cell::new(SMALL_SHIFT),
            first: Cell::new(None),
            last: Cell::new(None),
            large: Log::new(),
            hasher: DefaultHashBuilder::default(),
            small: [const { Cell::new(None) }; SMALL_BUCKETS],
            marks: [const { Cell::new(0) }; MARKS],
        }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.get()
    }

    #[inline(always)]
    pub(crate) fn hash<O: TObject>(&self, owner: &O, key: &O::Key) -> u64 {
        let key = if size_of::<O::Key>() == 0 { 0 } else { self.hasher.hash_one(key) };
        (ptr::from_ref(owner).addr() as u64 ^ key).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    /// Whether the attempt is sure to have no entry or light write with this hash.
    #[inline(always)]
    pub(crate) fn lacks(&self, hash: u64) -> bool {
        self.marks[(hash >> (64 - MARKS.ilog2())) as usize].get() != self.generation.get()
    }

    #[inline(always)]
    pub(crate) fn mark(&self, hash: u64) {
        self.marks[(hash >> (64 - MARKS.ilog2())) as usize].set(self.generation.get());
    }

    #[inline(always)]
    fn head(&self, hash: u64) -> Option<Erased> {
        let bucket = (hash >> SMALL_SHIFT) as usize;
        if self.occupied.get() >> bucket & 1 == 0 {
            None
        } else if self.shift.get() == SMALL_SHIFT {
            self.small[bucket].get()
        } else {
            self.large.get((hash >> self.shift.get()) as usize).flatten()
        }
    }

    /// The entry for this owner and key. It stays in place until the attempt ends.
    #[inline(always)]
    pub(crate) fn find<O: TObject>(&self, owner: &O, key: &O::Key, hash: u64) -> Option<&Entry<O>> {
        let mut next = self.head(hash);
        while let Some(erased) = next {
            let header = erased.header();
            // A struct and its first field share an address, so the type counts too.
            if header.owner == NonNull::from(owner).cast()
                && (size_of::<O::Key>() == 0 || header.hash == hash)
                // SAFETY: callers hold the entry no longer than their `&Txn`.
                && let Some(entry) = unsafe { erased.downcast::<O>() }
                && (size_of::<O::Key>() == 0 || entry.item.borrow().key == *key)
            {
                return Some(entry);
            }
            next = header.chain.get();
        }
        None
    }

    /// Adds an entry that `find` did not find.
    #[inline(always)]
    pub(crate) fn insert<O: TObject>(
        &self,
        arena: &Arena,
        owner: &O,
        item: TItem<O>,
        hash: u64,
    ) -> &Entry<O> {
        self.mark(hash);
        let chain = self.head(hash);
        let entry = arena.place(Entry::new(owner, item, hash, chain));
        // SAFETY: the arena is rewound only after `clear`, when no caller holds the entry.
        let entry = unsafe { entry.as_ref() };
        let erased = Some(entry.erased());
        match self.last.replace(erased) {
            Some(last) => last.header().next.set(erased),
            None => self.first.set(erased),
        }
        self.len.set(self.len.get() + 1);
        if self.len.get() < SMALL_LIMIT {
            let bucket = (hash >> SMALL_SHIFT) as usize;
            self.occupied.set(self.occupied.get() | 1 << bucket);
            self.small[bucket].set(erased);
        } else {
            self.index_large(erased, hash);
        }
        entry
    }

    #[inline(never)]
    fn index_large(&self, newest: Option<Erased>, hash: u64) {
        if self.len.get() < self.limit.get() {
            return self.large.set((hash >> self.shift.get()) as usize, newest);
        }
        let buckets = (8 * self.len.get()).next_power_of_two().max(2 * SMALL_BUCKETS);
        self.limit.set(buckets / 2);
        self.shift.set(64 - buckets.ilog2());
        self.occupied.set(u64::MAX);
        self.large.clear();
        (0..buckets).for_each(|_| self.large.push(None));
        for erased in self.iter() {
            let header = erased.header();
            header.chain.set(self.head(header.hash));
            self.large.set((header.hash >> self.shift.get()) as usize, Some(erased));
        }
    }

    /// The entries, oldest first.
    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = Erased> + use<> {
        std::iter::successors(self.first.get(), |erased| erased.header().next.get())
    }

    /// Forgets the entries without dropping them.
    #[inline(always)]
    pub(crate) fn clear(&self) {
        if self.len.replace(0) >= SMALL_LIMIT {
            self.leave_large();
        }
        self.generation.set(self.generation.get().wrapping_add(1));
        self.occupied.set(0);
        self.first.set(None);
        self.last.set(None);
    }

    #[cold]
    fn leave_large(&self) {
        self.limit.set(SMALL_LIMIT);
        self.shift.set(SMALL_SHIFT);
        self.large.clear_and_trim();
    }
}
