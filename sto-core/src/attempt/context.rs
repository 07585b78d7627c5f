//! The parts of one attempt, which a thread reuses for the next.

use std::cell::OnceCell;
use std::mem::needs_drop;
use std::rc::Rc;

use super::hooks::Hooks;
use super::locks::LockSet;
use super::notes::Notes;
use super::pace::Pace;
use super::reads::ReadSet;
use super::standing::Standing;
use super::wakeups::Wakeups;
use super::writes::WriteSet;
use super::{Arena, Deferred, Fate, Item, Kind, Phase, Status, When, work};
use crate::contention::pause::Contender;
use crate::error::Abort;
use crate::reclaim::Guard;
use crate::stats::{Cause, Subject};
use crate::version::{LOCKED, LOW, clock};

/// What all the contexts of one thread share.
struct Thread {
    guard: Guard,
    contender: Contender,
}

// In order of use, so that a small transaction touches few lines; and apart from other threads'.
#[repr(C, align(128))]
pub(crate) struct Context {
    pub(crate) status: Status,
    thread: Rc<Thread>,
    pub(crate) reads: ReadSet,
    pub(crate) locks: LockSet,
    pub(crate) standing: Standing,
    pub(crate) pace: Pace,
    pub(crate) arena: Arena,
    pub(crate) writes: WriteSet,
    pub(crate) hooks: Hooks,
    pub(crate) wakeups: Wakeups,
    pub(crate) notes: Notes,
    /// The context for transactions that this one's hooks and destructors start.
    inner: OnceCell<Box<Context>>,
}

impl Context {
    pub(super) fn root() -> Self {
        Self::new(Rc::new(Thread { guard: Guard::new(), contender: Contender::new() }))
    }

    fn new(thread: Rc<Thread>) -> Self {
        Self {
            status: Status::new(),
            thread,
            reads: ReadSet::new(),
            locks: LockSet::new(),
            standing: Standing::new(),
            pace: Pace::new(),
            arena: Arena::new(),
            writes: WriteSet::new(),
            hooks: Hooks::new(),
            wakeups: Wakeups::new(),
            notes: Notes::default(),
            inner: OnceCell::new(),
        }
    }

    pub(crate) fn inner(&self) -> &Self {
        self.inner.get_or_init(|| Box::new(Self::new(self.thread.clone())))
    }

    pub(super) fn inner_if_made(&self) -> Option<&Self> {
        self.inner.get().map(Box::as_ref)
    }

    #[inline(always)]
    pub(crate) fn guard(&self) -> &Guard {
        &self.thread.guard
    }

    #[inline(always)]
    pub(crate) fn contender(&self) -> &Contender {
        &self.thread.contender
    }

    /// Starts the first attempt of an opaque, ordinary transaction with no deadline.
    #[inline(always)]
    pub(crate) fn begin_plainly(&self, name: Option<&'static str>) {
        self.status.enter(Phase::Running);
        let now = clock::before_reading();
        self.reads.set_bound(now | LOW);
        if cfg!(feature = "tracing") {
            self.notes.set_name(name);
        }
        if now & clock::RECORDING != 0 {
            self.begin(true, name);
        }
    }

    /// Starts any attempt, on a context that the last one left empty.
    #[inline(never)]
    pub(crate) fn begin(&self, opaque: bool, name: Option<&'static str>) {
        let now = clock::before_reading();
        self.status.enter(Phase::Running);
        self.reads.set_bound(now | LOW);
        self.notes.set_name(name);
        if let Some(moment) = self.standing.moment() {
            // The snapshot's hold stands in for the pin.
            self.status.add(work::PINNED);
            self.reads.set_bound(moment);
            self.reads.allow(0);
            self.pace.rearm(true);
        } else {
            if !opaque {
                self.status.add(work::UNCHECKED);
                self.reads.set_bound(!LOCKED);
            }
            self.look_ahead();
        }
        self.pace.begin();
        if self.standing.kind() != Kind::Ordinary {
            self.writes.guard();
            self.status.add(work::EXTRAS);
        }
        if now & clock::RECORDING != 0 {
            self.notes.begin_recording();
        }
        if self.reads_slowly() {
            self.reads.slow_down();
            self.writes.forbid_light();
            self.status.add(work::EXTRAS);
        }
    }

    /// Has the attempt look up again after as many operations as its deadline and opacity allow.
    pub(crate) fn look_ahead(&self) {
        let ticks = self.pace.rearm(!self.status.has(work::UNCHECKED));
        // A loop of logged reads is caught when the log is compacted, so only a deadline limits them.
        self.reads.allow(if self.pace.deadline().is_some() { ticks } else { usize::MAX });
    }

    /// Whether each read needs the slow path, which alone knows its subject and makes claims.
    #[inline]
    pub(crate) fn reads_slowly(&self) -> bool {
        self.notes.is_recording() || self.standing.is_escalated()
    }

    /// Pins the thread for the rest of the attempt.
    #[inline(always)]
    pub(crate) fn pin(&self) -> &Guard {
        if !self.status.has(work::PINNED) {
            self.status.add(work::PINNED);
            self.guard().pin();
        }
        self.guard()
    }

    /// Dooms the attempt, whatever the closure does with the result.
    #[cold]
    pub(crate) fn lose(&self, cause: Cause, culprit: Option<Subject>) -> Abort {
        if !self.status.is_lost() {
            self.status.set_fate(Fate::Lost(cause));
            self.reads.slow_down();
            self.pace.look_next();
            self.notes.blame(culprit);
        }
        Abort
    }

    #[cold]
    pub(crate) fn lose_on(&self, cause: Cause, item: Item) -> Abort {
        self.lose(cause, Some(self.subject_of(item)))
    }

    pub(crate) fn subject_of(&self, item: Item) -> Subject {
        self.notes.subject_at(item.address()).unwrap_or(item.subject())
    }

    /// Places a value that is dropped when the attempt has ended.
    #[inline]
    pub(crate) fn keep<T: 'static>(&self, value: T) -> *const T {
        let place = self.arena.place(value);
        if needs_drop::<T>() {
            self.status.add(work::EXTRAS);
            self.hooks.keep(Deferred::destructor(place));
        }
        place.as_ptr()
    }

    /// Takes over a closure that borrows for no longer than the attempt.
    #[inline]
    pub(crate) fn defer(&self, when: When, closure: Deferred) {
        self.status.add(if when == When::Cleanup { work::SWEEPS } else { work::EXTRAS });
        self.hooks.add(when, closure);
    }

    /// Empties the parts that only an attempt with `EXTRAS` uses, and gives back unusual room.
    pub(crate) fn trim(&self) {
        self.reads.trim();
        self.writes.trim();
        self.locks.trim();
        self.wakeups.trim();
    }

    /// Forgets the attempt's reads and writes, and returns the work that it had.
    #[inline(always)]
    pub(crate) fn forget(&self) -> u16 {
        let work = self.status.take_work();
        self.reads.forget_versions();
        self.writes.forget();
        if work & (work::ITEMS | work::WATCHES) != 0 {
            self.writes.forget_items();
            self.reads.forget_items();
            self.wakeups.forget_watched();
        }
        work
    }
}
