//! The commit protocol. [`Context::run_protocol`] has its phases, top to bottom.
//!
//! A transaction takes effect at the moment it loads the clock: it holds all its locks then, and
//! phase 2 shows that all it observed was current from before that moment until after it.

use std::fmt;
use std::ptr;

use crate::context::{Context, VersionRef, work};
use crate::stats::Cause;
use crate::sync::spurious_failure;
use crate::txn::Invariant;
use crate::version::{LOCKED, TICK, stamp_after, with_flags};
use crate::wait::channel;
use crate::{Decision, Guard, Stamp, Version, clock};

impl Context {
    /// Tries to commit the attempt's writes, and releases every commit lock either way.
    #[inline(always)]
    pub(crate) fn commit_writes(&self) -> bool {
        let mut committed_at = None;
        self.shielded(|| committed_at = self.run_protocol());
        // Cleanup. One store both unlocks a version and stamps it.
        match committed_at {
            Some(now) => self.held.iter().for_each(|held| held.release_after(now)),
            None => self.release_unchanged(),
        }
        self.held.clear();
        if self.has_work(work::CLEANUP) {
            self.items.iter().for_each(|item| self.shielded(|| item.unlock()));
        }
        committed_at.is_some()
    }

    /// Returns the clock as of the commit, or `None` if the attempt is lost.
    #[inline(always)]
    fn run_protocol(&self) -> Option<u64> {
        // SAFETY: the wrapper is transparent, and callbacks are generic over its lifetime.
        let commit: &Commit<'_> = unsafe { &*ptr::from_ref(self).cast() };

        self.widen_light();

        // Phase 1: lock the writes, and upgrade the predicates to versions.
        for item in self.items.iter() {
            if self.fails_spuriously() || !item.lock(commit) {
                self.lose_on(Cause::Lock, item);
                return None;
            }
        }
        if self.has_work(work::PREDICATES) && !self.upgrade_predicates() {
            return None;
        }

        let now = clock::after_locking();
        if now & clock::ESCALATED != 0 && !self.escalated.get() {
            self.lose(Cause::HeldBack, None);
            return None;
        }

        // Phase 2: check the reads.
        if !self.validate(Cause::Validation) {
            return None;
        }
        if self.fails_spuriously() {
            self.lose(Cause::Validation, None);
            return None;
        }

        // The commit point. Nothing fails after it.
        if self.has_work(work::PREPARE) && !self.prepare_and_decide(commit) {
            return None;
        }

        // Phase 3: install the writes.
        self.sleepers.set(now & clock::SLEEPERS != 0);
        if now & clock::SLEEPERS != 0 {
            self.list_written_objects();
        }
        for item in self.items.iter() {
            self.shielded(|| item.install(commit));
        }
        if now & clock::SLEEPERS != 0 {
            self.list_changed_versions();
        }
        Some(now)
    }

    #[inline(always)]
    fn fails_spuriously(&self) -> bool {
        spurious_failure() && !self.escalated.get()
    }

    #[inline(never)]
    fn prepare_and_decide(&self, commit: &Commit<'_>) -> bool {
        self.items.iter().for_each(|item| item.prepare(commit));
        let vetoed = self.decision.take().is_some_and(|decision| !decision.commit());
        if vetoed {
            self.lose(Cause::Vetoed, None);
        }
        !vetoed
    }

    #[cold]
    fn release_unchanged(&self) {
        if let Some(decision) = self.decision.take() {
            decision.veto();
        }
        self.held.iter().for_each(|held| held.version.get().release(held.before));
    }

    /// Notes what sleepers may be waiting on. They are woken when all is released.
    #[cold]
    fn list_written_objects(&self) {
        self.add_work(work::EXTRAS);
        let written = self.items.iter().filter(|item| item.role().wrote);
        written.for_each(|item| self.changed.push(item.subject().address));
    }

    #[cold]
    fn list_changed_versions(&self) {
        let changed = self.held.iter().filter(|held| held.after != held.before);
        changed.for_each(|held| self.changed.push(held.version.address()));
    }

    /// The place and record of this commit's lock on a version that holds `word`, if it has one.
    #[inline(always)]
    pub(crate) fn own_lock(&self, version: &Version, word: u64) -> Option<(usize, Held)> {
        let place = ((word & !LOCKED) / TICK) as usize;
        let held = self.held.get(place).filter(|held| ptr::eq(held.version.get(), version))?;
        Some((place, held))
    }
}

/// A version that the commit has locked.
#[derive(Clone, Copy)]
pub(crate) struct Held {
    version: VersionRef,
    pub(crate) before: u64,
    /// The least word to leave if the transaction commits; `before` to leave it unchanged.
    after: u64,
}

impl Held {
    #[inline(always)]
    fn release_after(self, now: u64) {
        let word =
            if self.after == self.before { self.before } else { stamp_after(self.after, now) };
        self.version.get().release(word);
    }
}

/// What [`lock`](crate::TObject::lock), [`prepare`](crate::TObject::prepare) and
/// [`install`](crate::TObject::install) act through. [`TObject`](crate::TObject) has an example.
#[repr(transparent)]
pub struct Commit<'tx> {
    cx: Context,
    lifetime: Invariant<'tx>,
}

impl<'tx> Commit<'tx> {
    /// Locks `version` and returns its stamp, or `None` if another thread holds it for too long.
    ///
    /// Locking it again does no harm. The runtime releases it: at a new stamp, after every write is
    /// installed, if the transaction commits, and unchanged if not.
    #[inline(always)]
    pub fn lock(&self, version: &'tx Version) -> Option<Stamp> {
        let word = version.word();
        if word & LOCKED == 0 && self.cx.held.has_room() && self.acquire(version, word) {
            return Some(Stamp(word));
        }
        self.lock_contended(version)
    }

    #[inline(always)]
    fn acquire(&self, version: &'tx Version, before: u64) -> bool {
        let place = self.cx.held.len();
        // SAFETY: the version is borrowed for the attempt.
        let logged = unsafe { VersionRef::new(version) };
        self.cx.held.push(Held { version: logged, before, after: (before + TICK) & !LOCKED });
        let won = version.acquire(before, place as u64);
        if !won {
            self.cx.held.truncate(place);
        }
        won
    }

    #[inline(never)]
    fn lock_contended(&self, version: &'tx Version) -> Option<Stamp> {
        if let Some((_, held)) = self.cx.own_lock(version, version.word()) {
            return Some(Stamp(held.before));
        }
        let mut raced = false;
        loop {
            let word =
                version.try_stamp().map(|stamp| stamp.0).or_else(|| self.cx.outwait(version))?;
            if self.acquire(version, word) {
                return Some(Stamp(word));
            } else if !self.cx.escalated.get() && std::mem::replace(&mut raced, true) {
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
        self.amend(version, |before| with_flags(before + TICK, flags) & !LOCKED);
    }

    /// Has a locked version keep its stamp, because nothing that it covers has changed.
    ///
    /// # Panics
    /// If this commit has not locked it.
    #[inline]
    pub fn leave_unchanged(&self, version: &Version) {
        self.amend(version, |before| before);
    }

    #[inline(always)]
    fn amend(&self, version: &Version, after: impl FnOnce(u64) -> u64) {
        let lock = self.cx.own_lock(version, version.word());
        let (place, held) = lock.expect("this commit has not locked the version");
        self.cx.held.set(place, Held { after: after(held.before), ..held });
    }

    /// From `lock`, asks for [`prepare`](crate::TObject::prepare) to be called.
    #[inline]
    pub fn request_prepare(&self) {
        self.cx.add_work(work::PREPARE);
    }

    /// From `lock`, gives the commit's [`Decision`], with which other threads can veto it.
    pub fn decision(&self) -> Decision {
        // With `EXTRAS`, one that is asked for after the commit point ends with the attempt.
        self.cx.add_work(work::PREPARE | work::EXTRAS);
        self.cx.decision.borrow_mut().get_or_insert_with(Decision::new).clone()
    }

    /// From `install`, wakes the sleepers that [`watch`](crate::Txn::watch) `object` for `topic`.
    #[inline]
    pub fn notify<S: ?Sized>(&self, object: &S, topic: u64) {
        if self.cx.sleepers.get() {
            self.cx.add_work(work::EXTRAS);
            self.cx.changed.push(channel(object, topic));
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
        self.cx.escalated.get()
    }

    /// A number that is fixed for this thread and tends to differ from others', to choose a shard by.
    #[inline]
    pub fn thread_number(&self) -> usize {
        self.cx.number
    }
}

impl fmt::Debug for Commit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Commit").field("locks", &self.cx.held.len()).finish_non_exhaustive()
    }
}
