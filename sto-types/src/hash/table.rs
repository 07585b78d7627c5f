//! How the table grows and shrinks: one segment at a time, so that no operation rehashes more than
//! the few hundred records of a segment, and only that segment's writers wait meanwhile.
//!
//! | a segment that is | is replaced by |
//! |---|---|
//! | full, and below the full size | one with twice the buckets |
//! | full, at the full size | two, one level deeper, each with the records of half its hashes |
//! | sparse, if its sibling has few records too | one for both, one level less deep |
//! | sparse otherwise | one with fewer buckets |
//!
//! A segment's *sibling* is the one of the same depth whose hashes differ in just the last bit that
//! counts. Every replacement goes the same way: lock the old segments, hash their keys, build new
//! segments that point to the same records, write the directory, and retire the old ones. Records
//! never move or change. A `Hash` that panics does so before anything has changed.
//!
//! Locks are taken in this order: a segment, its sibling with the higher index, the directory.

use std::convert::Infallible;
use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;
use sto_core::sync::SHRUNK;
use sto_core::sync::atomic::Ordering::Relaxed;
use sto_core::{Backoff, Guard};

use super::bucket::{Bucket, RecordPtr};
use super::directory::{Directory, Entries, index_of};
use super::pool::Pool;
use super::segment::{FULL_SIZE, HOME_BITS, LOAD, Locked, Segment, Shape, layout};
use crate::memory::prefetch;

/// No segment shrinks to fewer buckets, so that a small table is not rebuilt over and over.
const SMALL_SIZE: usize = if SHRUNK { 1 } else { 8 };
/// Segments of this depth and more come from the pool.
const POOLED_DEPTH: u32 = 4;
/// How many records ahead of the one that it hashes a rebuild starts to load.
const PREFETCH: usize = 12;

/// Gives the hash of a linked record's key.
pub(super) type Rehash<'a> = &'a dyn Fn(RecordPtr) -> u64;

/// The most records that a new segment with this many buckets starts with: three quarters of full.
const fn comfortable(buckets: usize) -> usize {
    buckets * LOAD * 3 / 4
}

/// The size that a table does not shrink below.
#[derive(Clone, Copy)]
struct Floor {
    depth: u32,
    /// Of each segment at that depth.
    buckets: u32,
}

impl Floor {
    fn for_capacity(records: usize) -> Self {
        // Hashes do not spread quite evenly, so a segment is planned to be a sixteenth short of full.
        let scaled = records.checked_mul(16).expect("capacity overflow");
        let buckets = scaled.div_ceil(15 * LOAD).next_power_of_two();
        // This panics, as an allocation would, if the buckets cannot fit the address space.
        layout(buckets);
        Self {
            depth: buckets.ilog2().saturating_sub(HOME_BITS),
            buckets: buckets.min(FULL_SIZE) as u32,
        }
    }

    /// The fewest buckets that a segment of this depth shrinks to.
    fn least_buckets(self, depth: u32) -> usize {
        SMALL_SIZE.max(if depth == self.depth { self.buckets as usize } else { 0 })
    }

    fn shape(self, depth: u32, buckets: usize) -> Shape {
        let may_shrink = depth > self.depth || buckets > self.least_buckets(depth);
        let sparse_below = if may_shrink { comfortable(buckets) / 2 + 1 } else { 0 };
        // A segment counts its records in 32 bits.
        assert!(u32::try_from(buckets * LOAD).is_ok(), "too many keys have the same hash");
        Shape { buckets: buckets as u32, depth, sparse_below: sparse_below as u32 }
    }
}

/// The segments of one hash table. It does not know the type of their records, and does not own them.
pub(super) struct Table {
    directory: Directory,
    floor: Floor,
    pool: OnceLock<Arc<Pool>>,
}

impl Table {
    /// A table with room for `capacity` records, which keeps room for `reserved` as it shrinks.
    pub(super) fn new(capacity: usize, reserved: usize) -> Self {
        let (start, floor) = (Floor::for_capacity(capacity), Floor::for_capacity(reserved));
        let pool = OnceLock::new();
        if start.depth >= POOLED_DEPTH {
            pool.get_or_init(|| Arc::new(Pool::new(1 << start.depth)));
        }
        let shape = floor.shape(start.depth, start.buckets as usize);
        let directory = Directory::new(start.depth, || Segment::allocate(shape, pool.get()));
        Self { directory, floor, pool }
    }

    #[inline]
    pub(super) fn entries<'a>(&'a self, guard: &'a Guard) -> Entries<'a> {
        self.directory.entries(guard)
    }

    /// The segment for `hash`, which was the current one at some moment during the call.
    #[inline]
    pub(super) fn segment<'a>(&'a self, hash: u64, guard: &'a Guard) -> Segment<'a> {
        self.entries(guard).segment(hash)
    }

    /// Locks the segment for `hash`. A wait that is not brief ends if `may_wait` returns an error.
    #[inline]
    pub(super) fn lock_unless<'a, E>(
        &'a self,
        hash: u64,
        guard: &'a Guard,
        may_wait: impl Fn() -> Result<(), E>,
    ) -> Result<Locked<'a>, E> {
        let mut backoff = Backoff::new();
        loop {
            if let Some(locked) = self.segment(hash, guard).try_lock() {
                return Ok(locked);
            } else if !backoff.is_spinning() {
                may_wait()?;
            }
            backoff.snooze();
        }
    }

    /// Locks the segment for `hash`.
    #[inline]
    pub(super) fn lock<'a>(&'a self, hash: u64, guard: &'a Guard) -> Locked<'a> {
        let Ok(locked) = self.lock_unless(hash, guard, || Ok::<(), Infallible>(()));
        locked
    }

    /// Replaces the full segment for `hash` by more room.
    #[cold]
    pub(super) fn grow(&self, full: Locked<'_>, hash: u64, rehash: Rehash<'_>, guard: &Guard) {
        let Shape { buckets, depth, .. } = full.segment().shape();
        let old = [full];
        let mut records = hashed_records(&old, rehash);
        if (buckets as usize) < FULL_SIZE || !self.directory.allows(depth + 1) {
            let new = self.build(depth, 2 * buckets as usize, &records, &old);
            return self.replace(hash, old, &[new], guard);
        }
        let upper: Vec<_> =
            records.extract_if(.., |(hash, _)| index_of(*hash) >> depth & 1 == 1).collect();
        let new = [records, upper].map(|half| self.build_to_fit(depth + 1, &half, &old));
        self.replace(hash, old, &new, guard);
    }

    /// Replaces the segment for `hash` by less room, for as long as it is sparse and that is possible.
    #[cold]
    pub(super) fn shrink(&self, hash: u64, rehash: Rehash<'_>, guard: &Guard) {
        loop {
            let segment = self.segment(hash, guard);
            let Shape { buckets, depth, .. } = segment.shape();
            if !segment.is_sparse() {
                return;
            } else if let Some(pair) = self.lock_siblings(hash, depth, guard) {
                let new = self.build_to_fit(depth - 1, &hashed_records(&pair, rehash), &pair);
                self.replace(hash, pair, &[new], guard);
            } else if buckets as usize > self.floor.least_buckets(depth) {
                let old = [self.lock(hash, guard)];
                if old[0].segment() == segment && segment.is_sparse() {
                    let new = self.build_to_fit(depth, &hashed_records(&old, rehash), &old);
                    self.replace(hash, old, &[new], guard);
                }
            } else {
                return;
            }
        }
    }

    /// Locks the segment for `hash` and its sibling, if both have this depth and should merge.
    fn lock_siblings<'a>(
        &'a self,
        hash: u64,
        depth: u32,
        guard: &'a Guard,
    ) -> Option<[Locked<'a>; 2]> {
        if depth <= self.floor.depth {
            return None;
        }
        let bit = 1 << (HOME_BITS + depth - 1);
        let (lower, upper) = (hash & !bit, hash | bit);
        let should_merge = |pair: [Segment<'_>; 2]| {
            pair.iter().all(|segment| segment.shape().depth == depth)
                && pair[0].len() + pair[1].len() <= comfortable(FULL_SIZE)
        };
        if !should_merge([lower, upper].map(|hash| self.segment(hash, guard))) {
            return None;
        }
        // If another thread has merged the two, a second lock would wait for the first.
        let first =
            Some(self.lock(lower, guard)).filter(|it| it.segment().shape().depth == depth)?;
        let pair = [first, self.lock(upper, guard)];
        should_merge(pair.each_ref().map(Locked::segment)).then_some(pair)
    }

    fn build_to_fit<'a>(
        &self,
        depth: u32,
        records: &[(u64, RecordPtr)],
        old: &[Locked<'_>],
    ) -> Locked<'a> {
        let mut buckets = self.floor.least_buckets(depth);
        while comfortable(buckets) < records.len() {
            buckets *= 2;
        }
        self.build(depth, buckets, records, old)
    }

    /// A new segment with these records, which remembers what was removed from the `old` ones.
    fn build<'a>(
        &self,
        depth: u32,
        buckets: usize,
        records: &[(u64, RecordPtr)],
        old: &[Locked<'_>],
    ) -> Locked<'a> {
        let pool =
            (depth >= POOLED_DEPTH).then(|| self.pool.get_or_init(|| Arc::new(Pool::new(0))));
        let segment = Segment::allocate(self.floor.shape(depth, buckets), pool);
        let new = segment.try_lock().expect("no other thread can reach a new segment");
        // Relaxed: the directory publishes the segment.
        records.iter().for_each(|&(hash, record)| new.link(hash, record, Relaxed));
        old.iter().for_each(|old| segment.gap().inherit(old.segment().gap()));
        let histories: SmallVec<[_; 2]> = old.iter().map(|old| old.segment().recent()).collect();
        segment.recent().inherit(&histories);
        new
    }

    fn replace<const OLD: usize>(
        &self,
        hash: u64,
        old: [Locked<'_>; OLD],
        new: &[Locked<'_>],
        guard: &Guard,
    ) {
        self.directory.replace(hash, &old, new, guard);
        for old in old {
            // SAFETY: the directory has just stopped leading to it.
            unsafe { old.retire(guard) };
        }
        // A segment is as large as hundreds of records, and should not wait for a batch to fill.
        guard.hurry();
    }

    /// Frees the segments, and returns their records. A second call returns none.
    ///
    /// # Safety
    /// No other method is called afterwards.
    pub(super) unsafe fn dissolve(&mut self) -> Vec<RecordPtr> {
        let mut records = Vec::new();
        let take = |segment: Segment<'_>| {
            records.extend(segment.buckets().iter().flat_map(Bucket::records));
        };
        // SAFETY: the caller makes the same promise.
        unsafe { self.directory.dissolve(take) };
        records
    }
}

/// The records of these segments, each with its hash.
fn hashed_records(segments: &[Locked<'_>], rehash: Rehash<'_>) -> Vec<(u64, RecordPtr)> {
    let mut records = Vec::with_capacity(segments.iter().map(|it| it.segment().len()).sum());
    for bucket in segments.iter().flat_map(|locked| locked.segment().buckets()) {
        records.extend(bucket.records().map(|record| (0, record)));
    }
    for index in 0..records.len() {
        if let Some((_, ahead)) = records.get(index + PREFETCH) {
            prefetch(ahead.as_ptr());
        }
        records[index].0 = rehash(records[index].1);
    }
    records
}
