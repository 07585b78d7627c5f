//! What the table remembers of the records that it has unlinked.
//!
//! A search shows that a key is missing now. To know that it has been missing for a while, a
//! transaction must also rule out that a record with its hash came and went. There are three kinds of
//! evidence, each dearer and more exact than the last:
//!
//! | evidence | kept | says |
//! |---|---|---|
//! | a segment's horizon | always | when the last of its records died, whatever the hash |
//! | a segment's [`Recent`] removals | always | whether one of the last few had this hash |
//! | the table's [`Log`] | while some transaction has it open | when each hash was last removed |
//!
//! Removals are numbered in each segment. A new segment carries on from the numbers of those that it
//! replaces, so for any one hash the numbers only grow.

use std::collections::BTreeMap;
use std::mem;

use sto_core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use sto_core::sync::atomic::{AtomicU32, AtomicU64};
use sto_core::sync::{Mutex, SHRUNK, seq_cst_order};

use super::segment::{Locked, Segment};
use crate::map::{Entry, Gap};

/// How many removals a segment remembers. A power of two.
const REMEMBERED: u64 = if SHRUNK { 2 } else { 16 };

/// The last few removals from one segment. Only the holder of the segment's lock writes them.
pub(super) struct Recent {
    /// The number of the last removal.
    count: AtomicU64,
    /// Its horizon covers the removals that the [`Log`] did not take.
    unlogged: Gap,
    /// A digest of each removal's hash, at the removal's number modulo the length.
    digests: [AtomicU32; REMEMBERED as usize],
}

#[inline]
fn digest(hash: u64) -> u32 {
    (hash ^ hash >> 32) as u32
}

impl Recent {
    pub(super) fn new() -> Self {
        let digests = std::array::from_fn(|_| AtomicU32::new(0));
        Self { count: AtomicU64::new(0), unlogged: Gap::new(), digests }
    }

    /// Carries on from one segment, or from two that merge, in a segment that is not yet shared.
    pub(super) fn inherit(&self, old: &[&Self]) {
        // Relaxed: the old segments are locked, and the directory publishes the new one.
        let count = old.iter().map(|old| old.count.load(Relaxed)).max().unwrap_or(0);
        old.iter().for_each(|old| self.unlogged.inherit(&old.unlogged));
        if let [old] = old {
            let pairs = self.digests.iter().zip(&old.digests);
            pairs.for_each(|(new, old)| new.store(old.load(Relaxed), Relaxed));
            self.count.store(count, Relaxed);
        } else {
            // Two histories do not fit in one. Skipping numbers makes both count as forgotten.
            self.count.store(count + REMEMBERED, Relaxed);
        }
    }

    #[inline]
    fn count(&self) -> u64 {
        // Acquire: pairs with `push`, so the digests up to this number are visible.
        self.count.load(Acquire)
    }

    #[inline]
    fn digest_of(&self, number: u64) -> &AtomicU32 {
        &self.digests[(number % REMEMBERED) as usize]
    }

    /// Notes a removal, and returns its number.
    #[inline]
    fn push(&self, hash: u64) -> u64 {
        // Relaxed: the segment's lock orders writers.
        let number = self.count.load(Relaxed) + 1;
        // Release, both: they pair with the loads in `rules_out` and `count`.
        self.digest_of(number).store(digest(hash), Release);
        self.count.store(number, Release);
        number
    }

    /// Whether it is certain that no removal after the one numbered `since` had this hash.
    fn rules_out(&self, hash: u64, since: u64) -> bool {
        let last = self.count();
        let is_remembered = |last: u64| last.wrapping_sub(since) < REMEMBERED;
        // Acquire: pairs with `push`. If a later removal has overwritten a digest, the second look
        // at the count sees at least the removal before that one.
        is_remembered(last)
            && (since + 1..=last).all(|number| self.digest_of(number).load(Acquire) != digest(hash))
            && is_remembered(self.count())
    }
}

/// A moment, as the evidence about one hash sees it.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    /// The number of the last removal from the hash's segment.
    removals: u64,
    /// The log's generation, or zero if the log was closed.
    generation: u64,
}

/// The answer to whether a record with some hash has been unlinked since a [`Mark`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Removed {
    No,
    Yes,
    /// The segment has forgotten, and the log was not open all the while.
    Unknown,
}

/// The last removal of each hash, for as long as a transaction needs to know.
///
/// A transaction that opens the log joins its newer *generation*, into which removals go. When all who
/// joined the older generation have closed the log, that one is forgotten, and the newer takes its
/// place. So the log stays short even if it is always open for someone.
pub(super) struct Log {
    /// The newer generation's number while the log is open, and otherwise zero.
    open: AtomicU64,
    /// In a box, so that taking the lock does not disturb the cache line that lookups read.
    generations: Box<Mutex<Generations>>,
}

struct Generations {
    /// The newer generation's number. The older one's is one less.
    number: u64,
    newer: Generation,
    older: Generation,
    /// Its horizon covers the removals of all generations before those.
    forgotten: Gap,
}

#[derive(Default)]
struct Generation {
    /// The transactions that joined it and have not closed the log.
    members: usize,
    by_hash: BTreeMap<u64, Removal>,
}

struct Removal {
    number: u64,
    /// The keys with one hash. Its horizon is when their last record died.
    gap: Gap,
}

impl Generations {
    fn removals_of(&self, hash: u64) -> impl Iterator<Item = &Removal> {
        [&self.newer, &self.older].into_iter().filter_map(move |it| it.by_hash.get(&hash))
    }

    fn is_open(&self) -> bool {
        self.newer.members + self.older.members > 0
    }

    /// Forgets the older generation if it has no members, and returns it to be dropped.
    fn age(&mut self) -> Option<Generation> {
        (self.older.members == 0).then(|| {
            self.older.by_hash.values().for_each(|removal| self.forgotten.inherit(&removal.gap));
            self.number += 1;
            mem::replace(&mut self.older, mem::take(&mut self.newer))
        })
    }
}

impl Log {
    pub(super) fn new() -> Self {
        let (newer, older) = Default::default();
        let generations = Generations { number: 1, newer, older, forgotten: Gap::new() };
        Self { open: AtomicU64::new(0), generations: Box::new(Mutex::new(generations)) }
    }

    /// Has removals logged until the matching [`close`](Self::close), to which the result goes.
    pub(super) fn open(&self) -> u64 {
        let mut generations = self.generations.lock();
        generations.newer.members += 1;
        // SeqCst: pairs with `note`.
        self.open.store(generations.number, SeqCst);
        seq_cst_order();
        generations.number
    }

    pub(super) fn close(&self, joined: u64) {
        let mut generations = self.generations.lock();
        if joined == generations.number {
            generations.newer.members -= 1;
        } else {
            generations.older.members -= 1;
        }
        // With no member left this forgets both generations, so no earlier mark counts as covered.
        let forgotten = [generations.age(), generations.age()];
        // SeqCst: pairs with `note` and `mark`.
        self.open.store(if generations.is_open() { generations.number } else { 0 }, SeqCst);
        drop(generations);
        drop(forgotten);
    }

    /// Records all the evidence of a dead entry, which is about to be unlinked from `locked`.
    #[inline]
    pub(super) fn note<V>(&self, locked: &Locked<'_>, hash: u64, entry: &Entry<V>) {
        let segment = locked.segment();
        segment.gap().bury(entry);
        let number = segment.recent().push(hash);
        // SeqCst: pairs with `open`. If this finds the log closed, then the entry died before any
        // later opening, and so before any mark that the opening covers.
        seq_cst_order();
        if self.open.load(SeqCst) == 0 || !self.insert(hash, number, entry) {
            segment.recent().unlogged.bury(entry);
        }
    }

    /// Logs a removal, and returns `false` if the log has closed meanwhile.
    #[cold]
    fn insert<V>(&self, hash: u64, number: u64, entry: &Entry<V>) -> bool {
        let mut generations = self.generations.lock();
        if generations.is_open() {
            let by_hash = &mut generations.newer.by_hash;
            let removal = by_hash.entry(hash).or_insert(Removal { number, gap: Gap::new() });
            removal.number = number;
            removal.gap.bury(entry);
        }
        generations.is_open()
    }

    /// Whether [`gap_of`](Self::gap_of) may give an earlier horizon than the segment's own.
    #[inline]
    pub(super) fn may_know_better(&self, segment: Segment<'_>) -> bool {
        segment.gap().horizon() != segment.recent().unlogged.horizon()
    }

    /// A gap for just the keys with this hash. Call it after a search of `segment` has missed.
    pub(super) fn gap_of(&self, hash: u64, segment: Segment<'_>) -> Gap {
        let (gap, generations) = (Gap::new(), self.generations.lock());
        gap.inherit(&segment.recent().unlogged);
        gap.inherit(&generations.forgotten);
        generations.removals_of(hash).for_each(|removal| gap.inherit(&removal.gap));
        gap
    }

    /// The present moment, for a hash that `segment` serves. Call it before searching the segment.
    #[inline]
    pub(super) fn mark(&self, segment: Segment<'_>) -> Mark {
        // SeqCst: pairs with `open` and `close`.
        Mark { generation: self.open.load(SeqCst), removals: segment.recent().count() }
    }

    /// Whether a record with this hash has been unlinked since `mark`. Call it after searching.
    #[inline]
    pub(super) fn removed_since(&self, mark: Mark, hash: u64, segment: Segment<'_>) -> Removed {
        if segment.recent().count() == mark.removals {
            return Removed::No;
        }
        self.look_up(mark, hash, segment)
    }

    #[cold]
    fn look_up(&self, mark: Mark, hash: u64, segment: Segment<'_>) -> Removed {
        if segment.recent().rules_out(hash, mark.removals) {
            return Removed::No;
        } else if mark.generation == 0 {
            return Removed::Unknown;
        }
        let generations = self.generations.lock();
        if mark.generation + 1 < generations.number {
            Removed::Unknown
        } else if generations.removals_of(hash).any(|removal| removal.number > mark.removals) {
            Removed::Yes
        } else {
            Removed::No
        }
    }
}
