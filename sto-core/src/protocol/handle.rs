//! What a datatype's callbacks act through during a commit.

use std::any::Any;
use std::fmt;
use std::ptr;

use super::commit::note_change;
use super::{Invariant, validate};
use crate::attempt::{Context, work};
use crate::contention::sleepers::channel;
use crate::history;
use crate::reclaim::Guard;
use crate::version::{Decision, Stamp, Version};

/// What [`lock`](crate::TObject::lock), [`prepare`](crate::TObject::prepare) and
/// [`install`](crate::TObject::install) act through. [`TObject`](crate::TObject) has an example.
#[repr(transparent)]
pub struct Commit<'tx> {
    cx: Context,
    lifetime: Invariant<'tx>,
}

impl<'tx> Commit<'tx> {
    /// # Safety
    /// The result goes only to callbacks that are generic over `'tx`.
    #[inline(always)]
    pub(super) unsafe fn new(cx: &Context) -> &Self {
        // SAFETY: the wrapper is transparent.
        unsafe { &*ptr::from_ref(cx).cast() }
    }

    /// Locks `version` and returns its stamp, or `None` if another thread holds it for too long.
    ///
    /// Locking it again does no harm. The runtime releases it: at a new stamp, after every write is
    /// installed, if the transaction commits, and unchanged if not.
    #[inline(always)]
    pub fn lock(&self, version: &'tx Version) -> Option<Stamp> {
        // SAFETY: the version is borrowed for the attempt.
        let quickly = || unsafe { self.cx.locks.acquire_if_free(version) };
        match (!self.cx.standing.is_escalated()).then(quickly).flatten() {
            Some(before) => Some(Stamp(before)),
            None => self.lock_slowly(version),
        }
    }

    #[inline(never)]
    pub(super) fn lock_slowly(&self, version: &'tx Version) -> Option<Stamp> {
        let cx = &self.cx;
        if let Some(before) = cx.locks.before(version, version.word()) {
            return Some(Stamp(before));
        } else if cx.locks.make_room() {
            cx.status.add(work::EXTRAS);
        }
        cx.standing.claim(version.address());
        let mut raced = false;
        loop {
            let word = version.try_stamp().map(|stamp| stamp.0);
            let word = word.or_else(|| validate::outwait(cx, version))?;
            // SAFETY: there is room, and the version is borrowed for the attempt.
            if unsafe { cx.locks.acquire(version, word) } {
                return Some(Stamp(word));
            } else if !cx.standing.is_escalated() && std::mem::replace(&mut raced, true) {
                return None;
            }
        }
    }

    /// Sets the flags that a locked version will have if the transaction commits.
    ///
    /// # Panics
    /// If this commit has not locked it, or `flags` is over 15.
    #[inline]
    pub fn set_flags(&self, version: &Version, flags: u8) {
        self.cx.locks.set_flags(version, flags);
    }

    /// Has a locked version keep its stamp, because nothing that it covers has changed.
    ///
    /// # Panics
    /// If this commit has not locked it.
    #[inline]
    pub fn leave_unchanged(&self, version: &Version) {
        self.cx.locks.leave_unchanged(version);
    }

    /// From `install`, offers the state that `version` has covered until now to the open snapshots.
    ///
    /// If one needs it, this calls `old` for it and returns `true`. A snapshot then finds it with
    /// [`Txn::read_or_old`](crate::Txn::read_or_old), which has an example, and it is dropped when the
    /// last such snapshot has ended. With no snapshot open this costs the test of a bit.
    ///
    /// Call it in every commit that changes the version. `old` runs under a lock, so it should only move
    /// or copy. Of several offers of one type in one commit, the first counts.
    ///
    /// # Panics
    /// It may, if this commit has not locked the version.
    #[inline(always)]
    pub fn keep_old<T: Any + Send + Sync>(
        &self,
        version: &Version,
        old: impl FnOnce() -> T,
    ) -> bool {
        self.is_watched_by_snapshots() && self.offer(version, old)
    }

    #[cold]
    #[inline(never)]
    fn offer<T: Any + Send + Sync>(&self, version: &Version, old: impl FnOnce() -> T) -> bool {
        let change = self.cx.locks.unique_change(version);
        change.is_some_and(|(before, after)| history::keep(before, after, old))
    }

    /// After [`keep_old`](Self::keep_old), shows `visit` each old `T` that snapshots have of `version`.
    ///
    /// A type whose state is too large to copy keeps an empty list, and has each commit add to every
    /// such list what it is about to destroy. `visit` runs under a lock, as `old` does.
    ///
    /// ```
    /// use std::sync::Mutex;
    ///
    /// fn note_removal(commit: &sto_core::Commit<'_>, version: &sto_core::Version, key: u32) {
    ///     commit.keep_old(version, Mutex::<Vec<u32>>::default);
    ///     commit.for_each_old(version, |removed: &Mutex<Vec<u32>>| removed.lock().unwrap().push(key));
    /// }
    /// ```
    ///
    /// # Panics
    /// It may, if this commit has not locked the version.
    #[inline]
    pub fn for_each_old<T: Any>(&self, version: &Version, visit: impl FnMut(&T)) {
        if self.is_watched_by_snapshots()
            && let Some((_, after)) = self.cx.locks.unique_change(version)
        {
            history::for_each(after, visit);
        }
    }

    /// From `install`, whether some snapshot is open. If not, [`keep_old`](Self::keep_old) keeps nothing.
    ///
    /// ```
    /// fn must_build_old_state(commit: &sto_core::Commit<'_>) -> bool {
    ///     commit.is_watched_by_snapshots()
    /// }
    /// ```
    #[inline(always)]
    pub fn is_watched_by_snapshots(&self) -> bool {
        self.cx.status.has(work::KEEPING)
    }

    /// From `lock`, asks for [`prepare`](crate::TObject::prepare) to be called.
    #[inline]
    pub fn request_prepare(&self) {
        self.cx.status.add(work::PREPARE);
    }

    /// From `lock`, gives the commit's [`Decision`], with which other threads can veto it.
    pub fn decision(&self) -> Decision {
        // With `EXTRAS`, one that is asked for after the commit point ends with the attempt.
        self.cx.status.add(work::PREPARE | work::EXTRAS);
        self.cx.locks.decision()
    }

    /// From `install`, wakes the sleepers that [`watch`](crate::Txn::watch) `object` for `topic`.
    #[inline]
    pub fn notify<S: ?Sized>(&self, object: &S, topic: u64) {
        if self.cx.status.has(work::WAKING) {
            note_change(&self.cx, channel(object, topic));
        }
    }

    /// Drops `value` after the locks are released and the hooks have run.
    #[inline]
    pub fn drop_later<T: 'static>(&self, value: T) {
        if std::mem::needs_drop::<T>() {
            self.cx.keep(value);
        }
    }

    /// Pins the thread, as [`Txn::guard`](crate::Txn::guard) does.
    #[inline]
    pub fn guard(&self) -> &'tx Guard {
        // SAFETY: the context owns the guard, and unpins it after all that can hold a `'tx`.
        unsafe { &*ptr::from_ref(self.cx.pin()) }
    }

    /// Whether the transaction has escalated, and so should wait for a lock instead of failing.
    #[inline]
    pub fn is_escalated(&self) -> bool {
        self.cx.standing.is_escalated()
    }

    /// A number that is fixed for this thread and tends to differ from others', to choose a shard by.
    #[inline]
    pub fn thread_number(&self) -> usize {
        self.cx.contender().number()
    }
}

impl fmt::Debug for Commit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Commit").field("locks", &self.cx.locks.len()).finish_non_exhaustive()
    }
}
