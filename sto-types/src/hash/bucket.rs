//! One cache line of a hash table: six pointers, a tag for each, and a link to an overflow bucket.
//!
//! A pointer never moves, so a search needs no lock and no version: it finds whatever stays linked
//! while it runs. Writers hold the lock of the bucket's stripe.

use std::ptr::{self, NonNull};

use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use sto_core::sync::atomic::{AtomicPtr, AtomicU64};

pub(super) const SLOTS: usize = if SHRUNK { 2 } else { 6 };
/// The low bit of each slot's byte.
const ONES: u64 = u64::from_le_bytes([1; 8]) >> (8 * (8 - SLOTS));
const HIGHS: u64 = ONES << 7;

/// The top seven bits of the hash, and a bit that says the slot is in use.
#[inline(always)]
fn tag(hash: u64) -> u64 {
    hash >> 57 | 0x80
}

#[inline(always)]
fn first_slot(highs: u64) -> usize {
    highs.trailing_zeros() as usize / 8
}

/// The first slot with this tag.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn slot_with(tags: u64, tag: u64) -> Option<usize> {
    use std::arch::x86_64::{_mm_cmpeq_epi8, _mm_cvtsi64_si128, _mm_movemask_epi8, _mm_set1_epi8};
    // SAFETY: SSE2 is part of x86-64.
    let matches = unsafe {
        _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_cvtsi64_si128(tags as i64), _mm_set1_epi8(tag as i8)))
    };
    (matches != 0).then(|| matches.trailing_zeros() as usize)
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn slot_with(tags: u64, tag: u64) -> Option<usize> {
    Some(matches(tags, tag)).filter(|&matches| matches != 0).map(first_slot)
}

/// Marks the bytes that equal the tag, and at times the byte after one.
#[inline(always)]
fn matches(tags: u64, tag: u64) -> u64 {
    let differences = tags ^ (tag * ONES);
    differences.wrapping_sub(ONES) & !differences & HIGHS
}

/// It owns its overflow buckets, and not what its slots point to.
#[repr(C, align(64))]
pub(super) struct Bucket<R> {
    tags: AtomicU64,
    slots: [AtomicPtr<R>; SLOTS],
    overflow: AtomicPtr<Self>,
}

// Each Acquire below pairs with the Release that stored the tag or pointer. A reader that sees a
// pointer therefore sees its target, and one that sees it gone sees the horizon raised before.
impl<R> Bucket<R> {
    pub(super) fn new() -> Self {
        let slots = std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut()));
        Self { tags: AtomicU64::new(0), slots, overflow: AtomicPtr::new(ptr::null_mut()) }
    }

    #[inline(always)]
    fn next(&self) -> Option<&Self> {
        // SAFETY: an overflow bucket lives as long as the one that links to it.
        unsafe { self.overflow.load(Acquire).as_ref() }
    }

    fn chain(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |bucket| bucket.next())
    }

    /// The first pointer in the chain that may have this hash and that `wanted` accepts.
    #[inline(always)]
    pub(super) fn search(
        &self,
        hash: u64,
        mut wanted: impl FnMut(NonNull<R>) -> bool,
    ) -> Option<NonNull<R>> {
        let mut bucket = self;
        loop {
            let mut matches = matches(bucket.tags.load(Acquire), tag(hash));
            while matches != 0 {
                // SAFETY: `HIGHS` has bits for the slots alone.
                let slot = unsafe { bucket.slots.get_unchecked(first_slot(matches)) };
                if let Some(record) = NonNull::new(slot.load(Acquire))
                    && wanted(record)
                {
                    return Some(record);
                }
                matches &= matches - 1;
            }
            bucket = bucket.next()?;
        }
    }

    /// The first pointer that `search` would try, if it is in this bucket.
    #[inline(always)]
    pub(super) fn likeliest(&self, hash: u64) -> Option<NonNull<R>> {
        let slot = slot_with(self.tags.load(Acquire), tag(hash))?;
        // SAFETY: a tag is not zero, and the bytes past the slots' are.
        NonNull::new(unsafe { self.slots.get_unchecked(slot) }.load(Acquire))
    }

    /// Every pointer in the chain.
    pub(super) fn records(&self) -> impl Iterator<Item = NonNull<R>> {
        self.chain()
            .flat_map(|bucket| &bucket.slots)
            .filter_map(|slot| NonNull::new(slot.load(Acquire)))
    }

    pub(super) fn is_full(&self) -> bool {
        // Relaxed: writers are ordered by their lock.
        self.chain().all(|bucket| bucket.tags.load(Relaxed) & HIGHS == HIGHS)
    }

    /// Links `record`, and returns whether that took a new overflow bucket.
    pub(super) fn link(&self, hash: u64, record: NonNull<R>) -> bool {
        let (mut bucket, mut grew) = (self, false);
        loop {
            let tags = bucket.tags.load(Relaxed);
            if tags & HIGHS != HIGHS {
                let slot = first_slot(!tags & HIGHS);
                bucket.slots[slot].store(record.as_ptr(), Release);
                bucket.tags.store(tags | tag(hash) << (8 * slot), Release);
                return grew;
            }
            match bucket.next() {
                Some(next) => bucket = next,
                None => {
                    bucket.overflow.store(Box::into_raw(Box::new(Self::new())), Release);
                    grew = true;
                }
            }
        }
    }

    pub(super) fn unlink(&self, record: NonNull<R>) {
        for bucket in self.chain() {
            if let Some(slot) =
                bucket.slots.iter().position(|slot| slot.load(Relaxed) == record.as_ptr())
            {
                bucket.tags.store(bucket.tags.load(Relaxed) & !(0xff << (8 * slot)), Release);
                return bucket.slots[slot].store(ptr::null_mut(), Release);
            }
        }
    }
}

impl<R> Drop for Bucket<R> {
    fn drop(&mut self) {
        // A loop, since a poor hash function makes a chain of any length.
        let mut next = self.overflow.load(Relaxed);
        while !next.is_null() {
            // SAFETY: `link` made it from a box, and the bucket before it has let go.
            let bucket = unsafe { Box::from_raw(next) };
            next = bucket.overflow.swap(ptr::null_mut(), Relaxed);
        }
    }
}
