//! One cache line of a hash table: seven pointers to records, and a word that describes them.
//!
//! | bytes of the word | hold |
//! |---|---|
//! | 0 to 6 | for each slot, zero if it is free, or else a *tag*: a high bit and the top seven bits of the hash |
//! | 7 | how many records found this bucket full and lie further on; once at 127 it stays there |
//!
//! A pointer never moves, so a search needs no lock and no version: it finds whatever stays linked
//! while it runs. Writers hold the lock of the bucket's segment.

use std::ptr::{self, NonNull};

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use sto_core::sync::atomic::{AtomicPtr, AtomicU64};

/// A pointer to a record. Only [`RawTable`](super::raw::RawTable) knows the record's type.
pub(super) type RecordPtr = NonNull<()>;

pub(super) const SLOTS: usize = if SHRUNK { 2 } else { 7 };
/// The low bit of each slot's byte.
const ONES: u64 = u64::from_le_bytes([1; 8]) >> (8 * (8 - SLOTS));
const HIGHS: u64 = ONES << 7;
/// One record in the count of those that passed the bucket.
const PASSED: u64 = 1 << 56;
/// The count stops short of its byte's high bit, so that it never looks like a tag.
const MOST_PASSED: u64 = 127;

#[inline]
fn tag(hash: u64) -> u64 {
    hash >> 57 | 0x80
}

/// Some slots of a bucket that were in use when its word was loaded, as the high bits of their bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Slots(u64);

/// A slot that has held a record at some time since the thread was pinned.
#[derive(Clone, Copy)]
pub(super) struct Slot(usize);

impl Iterator for Slots {
    type Item = Slot;

    #[inline]
    fn next(&mut self) -> Option<Slot> {
        let first = (self.0 != 0).then(|| Slot(self.0.trailing_zeros() as usize / 8))?;
        self.0 &= self.0 - 1;
        Some(first)
    }
}

/// A bucket's word at one moment.
#[derive(Clone, Copy)]
pub(super) struct Tags(u64);

impl Tags {
    #[inline]
    pub(super) fn used(self) -> Slots {
        Slots(self.0 & HIGHS)
    }

    /// The slots that have this hash's tag, and at times a used slot that follows one.
    #[inline]
    pub(super) fn matching(self, hash: u64) -> Slots {
        let differences = self.0 ^ (tag(hash) * ONES);
        Slots(differences.wrapping_sub(ONES) & !differences & HIGHS)
    }

    /// The first slot that has this hash's tag.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub(super) fn first_matching(self, hash: u64) -> Option<Slot> {
        use std::arch::x86_64::{
            _mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8,
        };
        // SAFETY: SSE2 is part of x86-64.
        let matches = unsafe {
            let wanted = _mm_set1_epi8(tag(hash) as i8);
            _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_cvtsi64_si128(self.0 as i64), wanted))
        };
        (matches != 0).then(|| Slot(matches.trailing_zeros() as usize))
    }

    /// The first slot that has this hash's tag.
    #[cfg(not(target_arch = "x86_64"))]
    #[inline]
    pub(super) fn first_matching(self, hash: u64) -> Option<Slot> {
        self.matching(hash).next()
    }

    /// Whether a search that finds nothing in the bucket has to try the next.
    #[inline]
    pub(super) fn was_passed(self) -> bool {
        self.0 >= PASSED
    }
}

/// It does not own the records that it points to.
#[repr(C, align(64))]
pub(super) struct Bucket {
    tags: AtomicU64,
    /// A slot that becomes free keeps its pointer, for a reader that has just loaded the tag.
    slots: [AtomicPtr<()>; SLOTS],
}

impl Bucket {
    #[inline]
    pub(super) fn new() -> Self {
        let slots = std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
        Self { tags: AtomicU64::new(0), slots }
    }

    #[inline]
    pub(super) fn tags(&self) -> Tags {
        // SeqCst: pairs with the store in `link_or_pass`. An inserter links and later loads the
        // clock; one who found the key missing accesses the clock and then searches again. One of
        // the two must see the other. It also acquires what `clear` and `unpass` release.
        Tags(self.tags.load(SeqCst))
    }

    /// The record that the slot held when its tag was loaded, or one that has taken its place.
    ///
    /// # Safety
    /// `slot` came from this bucket's tags.
    #[inline]
    pub(super) unsafe fn record(&self, slot: Slot) -> RecordPtr {
        // SAFETY: only the bytes of slots hold tags. A pointer is stored before its tag, and is only
        // ever replaced by another.
        // Acquire: pairs with the Release in `link_or_pass`, so the record's contents are visible.
        unsafe { NonNull::new_unchecked(self.slots.get_unchecked(slot.0).load(Acquire)) }
    }

    /// The records in the bucket.
    #[inline]
    pub(super) fn records(&self) -> impl Iterator<Item = RecordPtr> {
        // SAFETY: the slots come from this bucket's tags.
        self.tags().used().map(|slot| unsafe { self.record(slot) })
    }

    /// Links `record` and returns `true`, or, if the bucket is full, counts it as having passed.
    ///
    /// `order` is SeqCst, as `tags` explains, unless no other thread can reach the bucket yet.
    #[inline]
    pub(super) fn link_or_pass(&self, hash: u64, record: RecordPtr, order: Ordering) -> bool {
        // Relaxed, here and below: writers are ordered by their lock.
        let tags = self.tags.load(Relaxed);
        let free = Slots(!tags & HIGHS).next();
        if let Some(Slot(slot)) = free {
            // Release: pairs with `record`.
            self.slots[slot].store(record.as_ptr(), Release);
            self.tags.store(tags | tag(hash) << (8 * slot), order);
        } else if tags / PASSED < MOST_PASSED {
            self.tags.store(tags + PASSED, order);
        }
        free.is_some()
    }

    /// Frees a slot.
    #[inline]
    pub(super) fn clear(&self, slot: Slot) {
        // Release: pairs with `tags`, so whoever misses the record sees that its removal was noted.
        self.tags.store(self.tags.load(Relaxed) & !(0xff << (8 * slot.0)), Release);
    }

    /// Stops counting a record that had passed the bucket, and is unlinked.
    #[inline]
    pub(super) fn unpass(&self) {
        let tags = self.tags.load(Relaxed);
        // The count can be zero if the key's `Hash` has changed its answer.
        if (1..MOST_PASSED).contains(&(tags / PASSED)) {
            // Release: as in `clear`.
            self.tags.store(tags - PASSED, Release);
        }
    }
}
