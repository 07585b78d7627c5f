//! The lock set: the versions that a commit has locked, and the stamps that it will leave in them.

use std::cell::{Cell, RefCell};
use std::ptr;

use super::log::{Filler, RETAINED};
use super::writes::SHORT;
use super::{Log, Read, Walk, Write};
use crate::version::{
    Decision, FLAGS, LOCKED, LOW, TICK, UNIQUE, UNORDERED, Version, VersionRef, clock, stamp_after,
    successor, with_flags,
};

/// In [`Held::after`], has the version keep its stamp. No stamp has this bit.
const UNCHANGED: u64 = LOCKED;
/// In [`Held::after`], stands for the successor of the stamp before. No such word is zero.
const FOLLOWS: u64 = 0;

/// Its size is a power of two, which makes the loops over them shorter.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Held {
    version: VersionRef,
    before: u64,
    /// The least word to leave if the transaction commits.
    after: u64,
}

impl Held {
    #[inline(always)]
    fn after(self) -> u64 {
        if self.after == FOLLOWS { successor(self.before) } else { self.after }
    }
}

#[repr(C)]
pub(crate) struct LockSet {
    held: Log<Held>,
    decision: RefCell<Option<Decision>>,
}

impl LockSet {
    pub(super) fn new() -> Self {
        Self { held: Log::with_capacity(SHORT), decision: RefCell::new(None) }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.held.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Makes room for one more lock, and says whether the set is now larger than is worth keeping.
    pub(crate) fn make_room(&self) -> bool {
        self.held.reserve();
        self.held.capacity() > RETAINED
    }

    /// Starts a commit by locking the plain writes' versions, until it meets one that is not free.
    ///
    /// It leaves in `writes` the one that it stopped at and those after it, and returns a walk from the
    /// first write that it did not lock. It takes from the front of `reads` those that it has locked at the
    /// words they saw, which need no other check.
    ///
    /// # Safety
    /// The set is empty, and the walks are the attempt's.
    #[inline(always)]
    pub(crate) unsafe fn acquire_plain<'a>(
        &self,
        writes: &mut Walk<'a, Write>,
        reads: &mut Walk<'_, Read>,
    ) -> Walk<'a, Write> {
        let mut others = writes.clone();
        let lock_all = |held: &mut Filler<Held>| {
            let mut lock = LOCKED;
            // Whether the next write is plain, and now has its lock.
            let mut acquire = |writes: &mut Walk<'a, Write>| {
                let Some(version) = writes.peek().and_then(|write| write.get().version()) else {
                    return false;
                };
                let before = version.get().word();
                if before & LOCKED != 0 || !version.get().acquire(before, lock) {
                    return false;
                }
                held.push(Held { version, before, after: FOLLOWS });
                lock += TICK;
                if let Some(read) = reads.peek()
                    && read.get().version == version
                {
                    if read.get().seen != before {
                        // This keeps the test above a branch, which is shorter.
                        std::hint::cold_path();
                    } else {
                        // SAFETY: there is a read.
                        unsafe { reads.pass() };
                    }
                }
                true
            };
            while acquire(writes) {
                // SAFETY: there is a write.
                unsafe { writes.pass() };
            }
            others = writes.clone();
            if writes.peek().is_none_or(|write| write.get().version().is_some()) {
                return;
            }
            loop {
                // SAFETY: there is a write, which is locked or is not plain.
                unsafe { writes.pass() };
                match writes.peek().map(|write| write.get().version()) {
                    Some(None) => {}
                    Some(Some(_)) if acquire(writes) => {}
                    _ => return,
                }
            }
        };
        // SAFETY: the log always has room for as many light writes as there can be.
        unsafe { self.held.fill(lock_all) };
        others
    }

    /// Locks `version` if that needs no waiting and no allocation, and returns the word that it held.
    ///
    /// # Safety
    /// The version is borrowed for the attempt.
    #[inline(always)]
    pub(crate) unsafe fn acquire_if_free(&self, version: &Version) -> Option<u64> {
        let word = version.word();
        // SAFETY: there is room, and the caller vouches for the version.
        (word & LOCKED == 0 && self.held.has_room() && unsafe { self.acquire(version, word) })
            .then_some(word)
    }

    /// Swaps the unlocked word `before` for this commit's lock.
    ///
    /// # Safety
    /// The set has room, and the version is borrowed for the attempt.
    #[inline(always)]
    pub(crate) unsafe fn acquire(&self, version: &Version, before: u64) -> bool {
        let won = version.acquire(before, LOCKED | (self.len() as u64 * TICK));
        if won {
            // SAFETY: by the caller's word.
            unsafe {
                let version = VersionRef::new(version);
                self.held.push_unchecked(Held { version, before, after: FOLLOWS });
            }
        }
        won
    }

    #[inline(always)]
    fn find(&self, version: &Version, word: u64) -> Option<(usize, Held)> {
        let place = usize::try_from((word ^ LOCKED) / TICK).ok()?;
        let held = self.held.get(place).filter(|held| ptr::eq(held.version.get(), version))?;
        Some((place, held))
    }

    /// If `word` in `version` is this commit's lock, the word that it replaced.
    #[inline(always)]
    pub(crate) fn before(&self, version: &Version, word: u64) -> Option<u64> {
        self.find(version, word).map(|(_, held)| held.before)
    }

    #[inline(always)]
    fn own(&self, version: &Version) -> (usize, Held) {
        self.find(version, version.word()).expect("this commit has not locked the version")
    }

    #[inline(always)]
    pub(crate) fn set_flags(&self, version: &Version, flags: u8) {
        let (place, held) = self.own(version);
        self.held.set(place, Held { after: with_flags(held.after() & !UNCHANGED, flags), ..held });
    }

    #[inline(always)]
    pub(crate) fn leave_unchanged(&self, version: &Version) {
        let (place, held) = self.own(version);
        self.held.set(place, Held { after: held.after() | UNCHANGED, ..held });
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = usize> {
        self.held.iter().map(|held| held.version.address())
    }

    /// The addresses of the versions that will get new stamps.
    pub(crate) fn changing(&self) -> impl Iterator<Item = usize> {
        self.held
            .iter()
            .filter(|held| held.after & UNCHANGED == 0)
            .map(|held| held.version.address())
    }

    /// Gives each version a unique stamp, because a snapshot is open.
    pub(crate) fn take_unique_stamps(&self) {
        let ordered =
            || self.held.iter().enumerate().filter(|(_, held)| held.before & UNORDERED == 0);
        let floor = ordered().map(|(_, held)| held.before).max().unwrap_or(0);
        let mut reserved = clock::reserve(floor, self.len().max(1));
        for (place, held) in ordered() {
            let stamp = reserved.take(held.version.get(), held.before, held.after());
            self.held.set(place, Held { after: stamp | held.after & UNCHANGED, ..held });
        }
    }

    /// The stamp that a locked version had, and the unique one that it will get, if it will get one.
    pub(crate) fn unique_change(&self, version: &Version) -> Option<(u64, u64)> {
        let (_, Held { before, after, .. }) = self.own(version);
        (after & (UNIQUE | UNCHANGED) == UNIQUE).then_some((before, after))
    }

    /// Unlocks and stamps each version in one store, for a commit that read `now` from the clock.
    #[inline(always)]
    pub(crate) fn release(&self, now: u64) {
        // SAFETY: the loop does not reach the log.
        for held in unsafe { self.held.walk() }.map(Cell::get) {
            held.version.get().release(match held.after {
                FOLLOWS if held.before <= now | LOW => (now | LOW) + 1 + (held.before & FLAGS),
                FOLLOWS => successor(held.before),
                after if after & UNCHANGED != 0 => held.before,
                after => stamp_after(after, now),
            });
        }
        self.held.clear();
    }

    /// Unlocks each version as it was, for a commit that has failed.
    #[cold]
    pub(crate) fn release_unchanged(&self) {
        if let Some(decision) = self.take_decision() {
            decision.veto();
        }
        self.held.iter().for_each(|held| held.version.get().release(held.before));
        self.held.clear();
    }

    pub(crate) fn decision(&self) -> Decision {
        self.decision.borrow_mut().get_or_insert_with(Decision::new).clone()
    }

    pub(crate) fn take_decision(&self) -> Option<Decision> {
        self.decision.take()
    }

    pub(super) fn trim(&self) {
        self.held.clear_and_trim();
        self.decision.take();
    }
}
