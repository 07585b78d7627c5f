//! Finds an attempt's items by owner, type and key.
//!
//! A chained hash table. A small set uses 64 buckets and one word that says which of them hold
//! anything, so zeroing that word empties the table. A filter in front answers most lookups.

use std::cell::Cell;
use std::hash::{BuildHasher, Hash};
use std::ptr;

use hashbrown::DefaultHashBuilder;

use super::{Item, Log};

const SMALL_BUCKETS: usize = 64;
const SMALL_SHIFT: u32 = 64 - SMALL_BUCKETS.ilog2();
/// The number of entries at which a set leaves its small table.
const SMALL_LIMIT: usize = if crate::sync::SHRUNK { 3 } else { SMALL_BUCKETS };

const MARKS: usize = 1024;

#[repr(C)]
pub(crate) struct Index {
    /// Differs from one attempt to the next.
    generation: Cell<u8>,
    /// A bit for each small bucket that is valid. All are set while the large table is in use.
    occupied: Cell<u64>,
    len: Cell<usize>,
    /// The length at which the table grows.
    limit: Cell<usize>,
    /// How far a hash is shifted to give its bucket.
    shift: Cell<u32>,
    large: Log<Option<Item>>,
    hasher: DefaultHashBuilder,
    small: [Cell<Option<Item>>; SMALL_BUCKETS],
    /// The filter: the generation that last used each part of the hashes. It is never cleared,
    /// since a mark that is mistaken for a new one costs only a lookup.
    marks: [Cell<u8>; MARKS],
}

impl Index {
    pub(super) fn new() -> Self {
        Self {
            generation: Cell::new(1),
            occupied: Cell::new(0),
            len: Cell::new(0),
            limit: Cell::new(SMALL_LIMIT),
            shift: Cell::new(SMALL_SHIFT),
            large: Log::new(),
            hasher: DefaultHashBuilder::default(),
            small: [const { Cell::new(None) }; SMALL_BUCKETS],
            marks: [const { Cell::new(0) }; MARKS],
        }
    }

    #[inline(always)]
    pub(crate) fn hash<O, K: Hash>(&self, owner: &O, key: &K) -> u64 {
        let key = if size_of::<K>() == 0 { 0 } else { self.hasher.hash_one(key) };
        (ptr::from_ref(owner).addr() as u64 ^ key).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    /// Whether the attempt is sure to have no item or light write with this hash.
    #[inline(always)]
    pub(crate) fn lacks(&self, hash: u64) -> bool {
        self.marks[(hash >> (64 - MARKS.ilog2())) as usize].get() != self.generation.get()
    }

    #[inline(always)]
    pub(super) fn mark(&self, hash: u64) {
        self.marks[(hash >> (64 - MARKS.ilog2())) as usize].set(self.generation.get());
    }

    /// The newest item in the bucket of `hash`. The others follow in its chain.
    #[inline(always)]
    pub(crate) fn bucket(&self, hash: u64) -> Option<Item> {
        let bucket = (hash >> SMALL_SHIFT) as usize;
        if self.occupied.get() >> bucket & 1 == 0 {
            None
        } else if self.shift.get() == SMALL_SHIFT {
            self.small[bucket].get()
        } else {
            self.large.get((hash >> self.shift.get()) as usize).flatten()
        }
    }

    /// Adds an item whose chain is its bucket. `all` gives every item, this one included.
    #[inline(always)]
    pub(super) fn insert<I: Iterator<Item = Item>>(
        &self,
        item: Item,
        hash: u64,
        all: impl FnOnce() -> I,
    ) {
        self.mark(hash);
        self.len.set(self.len.get() + 1);
        if self.len.get() < SMALL_LIMIT {
            let bucket = (hash >> SMALL_SHIFT) as usize;
            self.occupied.set(self.occupied.get() | 1 << bucket);
            self.small[bucket].set(Some(item));
        } else if self.len.get() < self.limit.get() {
            self.large.set((hash >> self.shift.get()) as usize, Some(item));
        } else {
            self.grow(all());
        }
    }

    #[cold]
    fn grow(&self, items: impl Iterator<Item = Item>) {
        let buckets = (8 * self.len.get()).next_power_of_two().max(2 * SMALL_BUCKETS);
        self.limit.set(buckets / 2);
        self.shift.set(64 - buckets.ilog2());
        self.occupied.set(u64::MAX);
        self.large.clear();
        (0..buckets).for_each(|_| self.large.push(None));
        for item in items {
            item.set_chain(self.bucket(item.hash()));
            self.large.set((item.hash() >> self.shift.get()) as usize, Some(item));
        }
    }

    /// Counts attempts, modulo 256.
    #[inline(always)]
    pub(crate) fn generation(&self) -> u8 {
        self.generation.get()
    }

    #[inline(always)]
    pub(super) fn forget_marks(&self) {
        self.generation.set(self.generation.get().wrapping_add(1));
    }

    #[inline(always)]
    pub(super) fn forget_items(&self) {
        if self.len.replace(0) >= SMALL_LIMIT {
            self.leave_large();
        }
        self.occupied.set(0);
    }

    #[cold]
    fn leave_large(&self) {
        self.limit.set(SMALL_LIMIT);
        self.shift.set(SMALL_SHIFT);
        self.large.clear_and_trim();
    }
}
