//! How far an attempt has got, and what is left to do.

use std::cell::Cell;

use crate::stats::Cause;
use crate::sync::{Panic, catch, discard};

/// The steps that an attempt has made necessary. Most need few, and test for them all at once.
pub(crate) mod work {
    pub(crate) const WRITES: u16 = 1;
    pub(crate) const PINNED: u16 = 1 << 1;
    pub(crate) const ITEMS: u16 = 1 << 2;
    /// An item has a read or a predicate.
    pub(crate) const CHECKS: u16 = 1 << 3;
    pub(crate) const PREDICATES: u16 = 1 << 4;
    /// A light write has something to check when the attempt revalidates.
    pub(crate) const LIGHT_CHECKS: u16 = 1 << 5;
    /// There is something else to finish: a hook, a kept value, a channel, a panic, statistics, or a
    /// fate other than the commit.
    pub(crate) const EXTRAS: u16 = 1 << 6;
    /// A lock asked for `prepare`, or for a `Decision`.
    pub(crate) const PREPARE: u16 = 1 << 7;
    /// An item's type has `unlock` or `cleanup`.
    pub(crate) const CLEANUP: u16 = 1 << 8;
    /// An item has a destructor.
    pub(crate) const DROPS: u16 = 1 << 9;
    /// The attempt is not opaque, so its reads must be validated even if it writes nothing.
    pub(crate) const UNCHECKED: u16 = 1 << 10;
    /// The commit is installing, and has found that some transaction is asleep.
    pub(crate) const WAKING: u16 = 1 << 11;
    /// The commit is installing, and has found that some snapshot is open.
    pub(crate) const KEEPING: u16 = 1 << 12;
    /// The attempt has channels to sleep on.
    pub(crate) const WATCHES: u16 = 1 << 13;
    /// It has closures to run at cleanup.
    pub(crate) const SWEEPS: u16 = 1 << 14;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    /// Free for a transaction to take.
    Idle,
    /// In the closure.
    Running,
    /// From the closure's return until all that the attempt holds is released.
    Committing,
    /// Taken, but holding nothing: hooks and destructors may start transactions of their own.
    Between,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Open,
    /// `retry` was called, and no `or_else` has caught it.
    Retry,
    Lost(Cause),
}

#[repr(C)]
pub(crate) struct Status {
    phase: Cell<Phase>,
    fate: Cell<Fate>,
    work: Cell<u16>,
    /// The first panic of a callback, hook or destructor, to be resumed when all is released.
    panic: Cell<Option<Panic>>,
}

impl Status {
    pub(super) fn new() -> Self {
        let (phase, fate) = (Cell::new(Phase::Idle), Cell::new(Fate::Open));
        Self { phase, fate, work: Cell::new(0), panic: Cell::new(None) }
    }

    #[inline(always)]
    pub(crate) fn phase(&self) -> Phase {
        self.phase.get()
    }

    #[inline(always)]
    pub(crate) fn enter(&self, phase: Phase) {
        self.phase.set(phase);
    }

    /// Whether it is in a closure or a commit, where no transaction may start.
    pub(crate) fn is_active(&self) -> bool {
        matches!(self.phase(), Phase::Running | Phase::Committing)
    }

    #[inline(always)]
    pub(crate) fn fate(&self) -> Fate {
        self.fate.get()
    }

    #[inline(always)]
    pub(crate) fn set_fate(&self, fate: Fate) {
        self.add(work::EXTRAS);
        self.fate.set(fate);
    }

    #[inline(always)]
    pub(crate) fn is_lost(&self) -> bool {
        matches!(self.fate(), Fate::Lost(_))
    }

    #[inline(always)]
    pub(crate) fn add(&self, work: u16) {
        self.work.set(self.work.get() | work);
    }

    #[inline(always)]
    pub(crate) fn remove(&self, work: u16) {
        self.work.set(self.work.get() & !work);
    }

    /// Whether any of `work` is needed.
    #[inline(always)]
    pub(crate) fn has(&self, work: u16) -> bool {
        self.work.get() & work != 0
    }

    #[inline(always)]
    pub(super) fn take_work(&self) -> u16 {
        self.work.take()
    }

    /// Runs foreign code that must not cut the protocol short, and saves its panic for later.
    #[inline(always)]
    pub(crate) fn shielded(&self, run: impl FnOnce()) {
        if let Err(panic) = catch(run) {
            self.save_panic(panic);
        }
    }

    #[cold]
    pub(crate) fn save_panic(&self, panic: Panic) {
        self.add(work::EXTRAS);
        match self.panic.take() {
            None => self.panic.set(Some(panic)),
            first => {
                self.panic.set(first);
                discard(panic);
            }
        }
    }

    #[inline]
    pub(crate) fn take_panic(&self) -> Option<Panic> {
        self.panic.take()
    }

    #[inline]
    pub(crate) fn has_panic(&self) -> bool {
        let panic = self.panic.take();
        let has = panic.is_some();
        std::mem::forget(self.panic.replace(panic));
        has
    }
}
