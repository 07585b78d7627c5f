//! Version words, and the clock that stamps them.
//!
//! | state    | bit 63 | bit 62    | bits 61–5                       | bit 4  | bits 3–0 |
//! |----------|--------|-----------|---------------------------------|--------|----------|
//! | unlocked | 0      | unordered | time, which only grows          | unique | flags    |
//! | locked   | 1      | 0         | place in the holder's lock list | 0      | flags    |
//!
//! The two high bits make a locked or unordered word exceed every bound, so a read tests all three
//! with one comparison. A commit knows its own lock by finding the word at that place in its list,
//! so no thread needs an identifier.
//!
//! A stamp that is made while a snapshot is open is *unique*: the clock hands it out to one version.

pub(crate) mod clock;
mod decision;
mod horizon;

use std::fmt;
use std::ptr::NonNull;
use std::sync::OnceLock;

pub use decision::Decision;
pub use horizon::Horizon;

use crate::const_unless_loom;
use crate::sync::Backoff;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};

pub(crate) const LOCKED: u64 = 1 << 63;
pub(crate) const UNORDERED: u64 = 1 << 62;
pub(crate) const UNIQUE: u64 = 1 << 4;
pub(crate) const FLAGS: u64 = 0xf;
/// The bits below the time.
pub(crate) const LOW: u64 = UNIQUE | FLAGS;
pub(crate) const TICK: u64 = LOW + 1;

/// Says whether this thread holds a commit's locks. The layer that knows sets it.
pub(crate) static HOLDS_COMMIT_LOCKS: OnceLock<fn() -> bool> = OnceLock::new();

/// The least word that may follow `before`, with the same flags.
#[inline(always)]
pub(crate) fn successor(before: u64) -> u64 {
    (before + TICK) & !(LOCKED | UNIQUE)
}

/// The word that follows `proposed` once the clock has read `now`: no older than either.
#[inline(always)]
pub(crate) fn stamp_after(proposed: u64, now: u64) -> u64 {
    proposed.max((now | LOW) + 1 + (proposed & FLAGS))
}

#[inline(always)]
pub(crate) const fn with_flags(word: u64, flags: u8) -> u64 {
    assert!(flags as u64 <= FLAGS, "a version has four flag bits");
    word & !FLAGS | flags as u64
}

/// The value of an unlocked [`Version`]. Each change to the version gives a new one.
///
/// ```
/// use sto_core::Version;
///
/// let version = Version::new();
/// let before = version.stamp();
/// let after = version.lock().advance(0b10);
/// assert_ne!(before, after);
/// assert_eq!(after.flags(), 0b10);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stamp(pub(crate) u64);

impl Stamp {
    /// The stamp of state that is older than every transaction.
    pub const INITIAL: Self = Self(TICK);

    /// A stamp for a datatype that numbers its changes itself. The low 62 bits of `number` count.
    ///
    /// The clock says nothing about it, so observing it always revalidates.
    #[inline]
    pub const fn unordered(number: u64) -> Self {
        Self(number & !LOCKED | UNORDERED)
    }

    /// The datatype's four flag bits.
    #[inline]
    pub const fn flags(self) -> u8 {
        (self.0 & FLAGS) as u8
    }

    /// This stamp with other flags.
    ///
    /// # Panics
    /// If `flags` is over 15.
    #[inline]
    #[must_use]
    pub const fn with_flags(self, flags: u8) -> Self {
        Self(with_flags(self.0, flags))
    }
}

/// A lock and a change counter in one word, which covers one segment of a datatype's state.
///
/// Transactions read the state through [`Txn::read`](crate::Txn::read) and lock it with
/// [`Commit::lock`](crate::Commit::lock). The state itself must be in atomics, for which `Relaxed`
/// is enough, or behind a lock of its own: a reader may run while a writer does, and is then retried.
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
/// use sto_core::{Version, atomically};
///
/// let (version, level) = (Version::new(), AtomicU32::new(7));
/// let seen = atomically(|tx| Ok(tx.read(&level, &version, || level.load(Relaxed))?.0));
/// assert_eq!(seen, 7);
/// ```
#[repr(transparent)]
pub struct Version(AtomicU64);

impl Version {
    const_unless_loom! {
        /// A version that is older than every transaction, with no flag set.
        #[inline]
        pub fn new() -> Self {
            Self::starting_at(Stamp::INITIAL)
        }
    }

    const_unless_loom! {
        /// A version that starts at `stamp`. It stays unordered if the stamp is.
        #[inline]
        pub fn starting_at(stamp: Stamp) -> Self {
            Self(AtomicU64::new(stamp.0))
        }
    }

    /// The current stamp, or `None` while the version is locked.
    #[inline]
    pub fn try_stamp(&self) -> Option<Stamp> {
        let word = self.word();
        (word & LOCKED == 0).then_some(Stamp(word))
    }

    /// The current stamp, once the version is unlocked.
    ///
    /// # Panics
    /// If it stays locked while this thread is in a commit's callback, where waiting could deadlock.
    #[inline]
    pub fn stamp(&self) -> Stamp {
        self.try_stamp().unwrap_or_else(|| self.await_stamp())
    }

    #[cold]
    fn await_stamp(&self) -> Stamp {
        let mut backoff = Backoff::new();
        loop {
            backoff.snooze();
            if let Some(stamp) = self.try_stamp() {
                return stamp;
            }
            assert!(
                !(backoff.has_waited_long()
                    && HOLDS_COMMIT_LOCKS.get().is_some_and(|holds| holds())),
                "a function that runs under a commit's locks waited for a transactional object; \
                 read the object in the transaction and pass its value in"
            );
        }
    }

    /// The flags as of the last change, without waiting for a lock.
    #[inline]
    pub fn flags(&self) -> u8 {
        (self.word() & FLAGS) as u8
    }

    /// Whether the version is unlocked and at `stamp`, so that what was loaded since is of one piece.
    #[inline]
    pub fn is_still(&self, stamp: Stamp) -> bool {
        // Acquire: pairs with the Release fence after locking. Whoever loaded a writer's data
        // sees its lock here.
        fence(Acquire);
        self.0.load(Relaxed) == stamp.0
    }

    /// Runs `load` until no change overlaps it. No transaction records the read.
    #[inline]
    pub fn read<T>(&self, mut load: impl FnMut() -> T) -> (T, Stamp) {
        loop {
            let stamp = self.stamp();
            let value = load();
            if self.is_still(stamp) {
                return (value, stamp);
            }
        }
    }

    /// Locks the version outside a commit, to restructure what it covers. See [`VersionGuard`].
    #[inline]
    pub fn lock(&self) -> VersionGuard<'_> {
        loop {
            if let Some(guard) = self.try_lock_at(self.stamp()) {
                return guard;
            }
        }
    }

    /// Locks the version outside a commit, if it is unlocked and still at `stamp`.
    #[inline]
    pub fn try_lock_at(&self, stamp: Stamp) -> Option<VersionGuard<'_>> {
        // No lock list is this long, so no commit takes the lock for its own.
        let nowhere = LOCKED | (UNORDERED - TICK);
        self.acquire(stamp.0, nowhere).then(|| VersionGuard { version: self, stamp })
    }

    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// SeqCst: pairs with `acquire` and the clock, as `clock` explains, and with the Release in
    /// `release`, so that whoever sees a stamp sees the state it covers.
    #[inline(always)]
    pub(crate) fn word(&self) -> u64 {
        self.0.load(SeqCst)
    }

    /// Swaps the unlocked word `expected` for `lock`, which is the top bit and a place.
    #[inline(always)]
    pub(crate) fn acquire(&self, expected: u64, lock: u64) -> bool {
        let locked = lock | expected & FLAGS;
        // SeqCst: pairs with `word`.
        let won = self.0.compare_exchange(expected, locked, SeqCst, Relaxed).is_ok();
        // Release: pairs with the Acquire fence in `is_still`.
        fence(Release);
        won
    }

    #[inline(always)]
    pub(crate) fn release(&self, word: u64) {
        // Release: pairs with `word`, so a reader that sees this stamp sees the state.
        self.0.store(word, Release);
    }
}

impl Default for Version {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_stamp() {
            Some(stamp) => f.debug_tuple("Version").field(&stamp).finish(),
            None => f.write_str("Version(<locked>)"),
        }
    }
}

/// A [`Version`] locked outside a commit. Dropping it unlocks the version unchanged.
///
/// It is for changes that users cannot see, such as splitting a node: they are not atomic with any
/// transaction, and wake no sleeper. Hold it briefly, since readers wait for it.
///
/// ```
/// let version = sto_core::Version::new();
/// let guard = version.lock();
/// let before = guard.stamp();
/// assert_eq!(version.try_stamp(), None);
/// drop(guard);
/// assert_eq!(version.stamp(), before);
/// ```
#[derive(Debug)]
#[must_use = "the version is unlocked at once if the guard is unused"]
pub struct VersionGuard<'a> {
    version: &'a Version,
    stamp: Stamp,
}

impl VersionGuard<'_> {
    /// The stamp at which the version was locked.
    #[inline]
    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    /// Unlocks the version at a new stamp with these flags, and returns the stamp.
    ///
    /// # Panics
    /// If `flags` is over 15.
    #[inline]
    pub fn advance(self, flags: u8) -> Stamp {
        self.advance_with(flags, |_, _| ())
    }

    /// If the new stamp is unique, `remember` gets the old one and the new before the version is unlocked.
    #[inline(always)]
    pub(crate) fn advance_with(mut self, flags: u8, remember: impl FnOnce(u64, u64)) -> Stamp {
        let (next, now) = (with_flags(successor(self.stamp.0), flags), clock::after_locking());
        if now & clock::SNAPSHOTS == 0 || next & UNORDERED != 0 {
            self.stamp.0 = stamp_after(next, now);
        } else {
            let before = self.stamp.0;
            self.stamp.0 = clock::reserve(next, 1).take(self.version, before, next);
            remember(before, self.stamp.0);
        }
        self.stamp
    }
}

impl Drop for VersionGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.version.release(self.stamp.0);
    }
}

/// A version that is borrowed for an attempt. The logs that hold these are emptied when it ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct VersionRef(NonNull<Version>);

impl VersionRef {
    /// # Safety
    /// The result is used only while the version lives.
    #[inline(always)]
    pub(crate) unsafe fn new(version: &Version) -> Self {
        Self(version.into())
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> &Version {
        // SAFETY: by the contract of `new`.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }
}
