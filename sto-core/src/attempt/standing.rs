//! How a transaction stands among the others: whether it has escalated, or reads a snapshot.

use std::cell::Cell;

use crate::contention::escalation::{self, Turn};
use crate::history::Snapshot;
use crate::reclaim::Guard;

/// What a transaction may do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Ordinary,
    /// An ordinary transaction that has only read so far. If it does more, it starts again.
    Reading,
    /// The closure of `snapshot`, in which a write or a `retry` is a mistake.
    ReadOnly,
}

#[repr(C)]
pub(crate) struct Standing {
    is_escalated: Cell<bool>,
    /// Whether the transaction has set anything here or a deadline, which its end must clear.
    is_unusual: Cell<bool>,
    kind: Cell<Kind>,
    /// Whether the last attempt that did not commit had written.
    wrote: Cell<bool>,
    /// Whether an attempt has asked to be run again with every writer held back.
    wants_stillness: Cell<bool>,
    /// The moment that the attempt reads, or zero if it reads the present.
    moment: Cell<u64>,
    /// `None` also if the moment is that of an enclosing attempt.
    snapshot: Cell<Option<Snapshot>>,
    /// The turn that the last attempt gave way to.
    held_back_by: Cell<Option<Turn>>,
    /// Counts claims, so that the runtime can tell whether a callback has made any.
    claims: Cell<usize>,
}

impl Standing {
    pub(super) fn new() -> Self {
        Self {
            is_escalated: Cell::new(false),
            is_unusual: Cell::new(false),
            kind: Cell::new(Kind::Ordinary),
            wrote: Cell::new(false),
            wants_stillness: Cell::new(false),
            moment: Cell::new(0),
            snapshot: Cell::new(None),
            held_back_by: Cell::new(None),
            claims: Cell::new(0),
        }
    }

    #[inline(always)]
    pub(crate) fn is_unusual(&self) -> bool {
        self.is_unusual.get()
    }

    pub(crate) fn set_kind(&self, kind: Kind) {
        self.is_unusual.set(true);
        self.kind.set(kind);
    }

    /// Returns to what a plain transaction expects.
    pub(crate) fn clear(&self) {
        self.is_unusual.set(false);
        self.kind.set(Kind::Ordinary);
        self.wants_stillness.set(false);
    }

    #[inline(always)]
    pub(crate) fn kind(&self) -> Kind {
        self.kind.get()
    }

    #[inline(always)]
    pub(crate) fn is_escalated(&self) -> bool {
        self.is_escalated.get()
    }

    /// Notes that the transaction has taken the turn.
    pub(crate) fn escalate(&self) {
        self.is_unusual.set(true);
        self.is_escalated.set(true);
    }

    /// Ends the transaction's turn, if it has one. That may call wakers.
    #[inline(always)]
    pub(crate) fn step_down(&self) {
        if self.is_escalated.take() {
            escalation::end_turn();
        }
    }

    /// If the transaction has escalated, has others give way before they change `what`.
    #[inline(always)]
    pub(crate) fn claim(&self, what: usize) {
        if self.is_escalated() {
            self.add_claim(what);
        }
    }

    #[cold]
    fn add_claim(&self, what: usize) {
        self.claims.set(self.claims.get().wrapping_add(1));
        crate::contention::claims::add(what);
    }

    pub(crate) fn claims(&self) -> usize {
        self.claims.get()
    }

    pub(crate) fn give_way_to(&self, turn: Turn) {
        self.held_back_by.set(Some(turn));
    }

    pub(crate) fn take_held_back_by(&self) -> Option<Turn> {
        self.held_back_by.take()
    }

    pub(crate) fn note_loss(&self, wrote: bool) {
        self.wrote.set(wrote);
    }

    pub(crate) fn wrote(&self) -> bool {
        self.wrote.get()
    }

    pub(crate) fn ask_for_stillness(&self) {
        self.wants_stillness.set(true);
    }

    pub(crate) fn wants_stillness(&self) -> bool {
        self.wants_stillness.get()
    }

    /// The moment that the attempt reads, if that is not the present.
    #[inline(always)]
    pub(crate) fn moment(&self) -> Option<u64> {
        Some(self.moment.get()).filter(|&moment| moment != 0)
    }

    /// Has the next attempt read a snapshot: a new one, or that of an enclosing attempt at `shared`.
    pub(crate) fn look_back(&self, shared: Option<u64>, guard: &Guard) {
        let snapshot = shared.is_none().then(|| Snapshot::open(guard));
        self.moment.set(shared.or(snapshot.as_ref().map(Snapshot::moment)).unwrap_or(0));
        self.snapshot.set(snapshot);
    }

    pub(crate) fn stop_reading(&self) {
        self.snapshot.set(self.snapshot.take().inspect(Snapshot::stop_reading));
    }

    pub(crate) fn close_snapshot(&self, guard: &Guard) {
        self.moment.set(0);
        self.snapshot.take().into_iter().for_each(|snapshot| snapshot.close(guard));
    }
}
