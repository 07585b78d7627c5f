//! The state of one attempt, which a thread reuses for the next.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::rc::Rc;
use std::time::Instant;

use crate::actions::Action;
use crate::commit::Held;
use crate::light::LightWrites;
use crate::stats::{Cause, Notes, Subject};
use crate::tracking::{Arena, Deferred, Erased, Log, TrackingSet};
use crate::version::{FLAGS, LOCKED};
use crate::{Abort, Decision, Guard, Version, clock};

/// The steps that an attempt has made necessary. Most need few, and test for them all at once.
pub(crate) mod work {
    /// An item has a write.
    pub(crate) const WRITES: u8 = 1;
    /// An item has a read or a predicate.
    pub(crate) const CHECKS: u8 = 1 << 1;
    pub(crate) const PREDICATES: u8 = 1 << 2;
    /// A lock asked for `prepare`, or for a `Decision`.
    pub(crate) const PREPARE: u8 = 1 << 3;
    /// An item's type has `unlock` or `cleanup`.
    pub(crate) const CLEANUP: u8 = 1 << 4;
    /// An item has a destructor.
    pub(crate) const DROPS: u8 = 1 << 5;
    /// There is something else to finish: an action, a kept value, a channel, a panic, statistics.
    pub(crate) const EXTRAS: u8 = 1 << 6;
    pub(crate) const PINNED: u8 = 1 << 7;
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

/// A version, and the word that the attempt saw in it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Read {
    pub(crate) version: VersionRef,
    pub(crate) seen: u64,
}

/// A version that is borrowed for the attempt. The logs that hold these are emptied when it ends.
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

pub(crate) type Panic = Box<dyn Any + Send>;

// In order of use, so that a small transaction touches few lines; and apart from other threads'.
#[repr(C, align(128))]
pub(crate) struct Context {
    pub(crate) phase: Cell<Phase>,
    pub(crate) fate: Cell<Fate>,
    pub(crate) work: Cell<u8>,
    pub(crate) opaque: Cell<bool>,
    pub(crate) recording: Cell<bool>,
    pub(crate) escalated: Cell<bool>,
    /// Whether a revalidation is running datatypes' callbacks.
    pub(crate) in_callbacks: Cell<bool>,
    /// Counts revalidations, so that only some of them move the clock.
    pub(crate) revalidations: Cell<u8>,
    pub(crate) savepoints: Cell<usize>,
    /// `bound`, or zero to send every read down the slow path.
    pub(crate) fast_bound: Cell<u64>,
    /// The largest word that is known to fit the attempt's snapshot.
    pub(crate) bound: Cell<u64>,
    pub(crate) reads: Log<Read>,
    pub(crate) held: Log<Held>,
    pub(crate) guard: Rc<Guard>,
    pub(crate) deadline: Cell<Option<Instant>>,
    pub(crate) arena: Arena,
    pub(crate) items: TrackingSet,
    pub(crate) light: LightWrites,
    /// The items that have a read or a predicate.
    pub(crate) checked: Log<Erased>,
    /// Hooks and undo records, which a rollback takes off the end.
    pub(crate) actions: Log<Action>,
    /// Actions that no rollback affects.
    pub(crate) lasting: Log<Action>,
    /// The destructors of values that borrow nothing. They run after everything else.
    pub(crate) kept: Log<Deferred>,
    /// Channels to sleep on, should the attempt retry.
    pub(crate) watched: Log<usize>,
    /// Channels to wake, now that the attempt has committed.
    pub(crate) changed: Log<usize>,
    /// Whether the commit found that some transaction is asleep.
    pub(crate) sleepers: Cell<bool>,
    pub(crate) decision: RefCell<Option<Decision>>,
    /// The first panic of a callback, hook or destructor, to be resumed when all is released.
    pub(crate) panic: Cell<Option<Panic>>,
    pub(crate) notes: Notes,
    /// Differs between threads that are alive together, mostly.
    pub(crate) number: usize,
    pub(crate) random: Cell<u64>,
    /// The context for transactions that this one's hooks and destructors start.
    pub(crate) inner: OnceCell<Box<Context>>,
}

impl Context {
    pub(crate) fn new(guard: Rc<Guard>, number: usize) -> Self {
        Self {
            phase: Cell::new(Phase::Idle),
            fate: Cell::new(Fate::Open),
            work: Cell::new(0),
            opaque: Cell::new(true),
            recording: Cell::new(false),
            escalated: Cell::new(false),
            in_callbacks: Cell::new(false),
            revalidations: Cell::new(0),
            savepoints: Cell::new(0),
            fast_bound: Cell::new(0),
            bound: Cell::new(0),
            reads: Log::new(),
            held: Log::new(),
            guard,
            deadline: Cell::new(None),
            arena: Arena::new(),
            items: TrackingSet::new(),
            light: LightWrites::new(),
            checked: Log::new(),
            actions: Log::new(),
            lasting: Log::new(),
            kept: Log::new(),
            watched: Log::new(),
            changed: Log::new(),
            sleepers: Cell::new(false),
            decision: RefCell::new(None),
            panic: Cell::new(None),
            notes: Notes::default(),
            number,
            random: Cell::new(number as u64),
            inner: OnceCell::new(),
        }
    }

    /// Starts an attempt on a context that the last one left empty.
    #[inline(always)]
    pub(crate) fn begin(&self, opaque: bool, name: Option<&'static str>) {
        let now = clock::before_reading();
        let bound = if opaque { now | FLAGS } else { !LOCKED };
        self.phase.set(Phase::Running);
        self.opaque.set(opaque);
        self.bound.set(bound);
        self.fast_bound.set(bound);
        if cfg!(feature = "tracing") {
            self.notes.name.set(name);
        }
        // Each of the clock's flags calls for the full protocol.
        if now & FLAGS != 0 {
            self.widen_light();
            if now & clock::RECORDING != 0 {
                self.begin_recording(name);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn add_work(&self, work: u8) {
        self.work.set(self.work.get() | work);
    }

    #[inline(always)]
    pub(crate) fn has_work(&self, work: u8) -> bool {
        self.work.get() & work != 0
    }

    /// Pins the thread for the rest of the attempt.
    #[inline(always)]
    pub(crate) fn pin(&self) -> &Guard {
        if !self.has_work(work::PINNED) {
            self.add_work(work::PINNED);
            self.guard.pin();
        }
        &self.guard
    }

    /// Dooms the attempt, whatever the closure does with the result.
    #[cold]
    pub(crate) fn lose(&self, cause: Cause, culprit: Option<Subject>) -> Abort {
        if !self.is_lost() {
            self.fate.set(Fate::Lost(cause));
            self.fast_bound.set(0);
            self.notes.blame(culprit);
        }
        Abort
    }

    #[cold]
    pub(crate) fn lose_on(&self, cause: Cause, item: Erased) -> Abort {
        self.lose(cause, Some(self.notes.subject_at(item.address()).unwrap_or(item.subject())))
    }

    pub(crate) fn is_lost(&self) -> bool {
        matches!(self.fate.get(), Fate::Lost(_))
    }

    /// Runs foreign code that must not cut the protocol short, and saves its panic for later.
    #[inline(always)]
    pub(crate) fn shielded(&self, run: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(run)) {
            self.save_panic(panic);
        }
    }

    #[cold]
    pub(crate) fn save_panic(&self, panic: Panic) {
        self.add_work(work::EXTRAS);
        match self.panic.take() {
            None => self.panic.set(Some(panic)),
            first => {
                self.panic.set(first);
                discard(panic);
            }
        }
    }

    /// SplitMix64.
    pub(crate) fn next_random(&self) -> u64 {
        self.random.set(self.random.get().wrapping_add(0x9e37_79b9_7f4a_7c15));
        let mixed =
            (self.random.get() ^ self.random.get() >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed ^ mixed >> 31
    }
}

/// Drops a panic's payload, whose destructor may itself panic.
pub(crate) fn discard(panic: Panic) {
    if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(panic))) {
        std::mem::forget(second);
    }
}
