//! Grace periods, on a private collector of crossbeam-epoch's.
//!
//! That collector runs deferred functions inside `pin`, which we call in closures and under commit
//! locks. So it never gets a destructor. Garbage takes a numbered *ticket* once it is unlinked, and the
//! collector gets only a *marker*: a step that declares all the tickets up to some number ripe.

use std::cell::Cell;

use crossbeam_epoch::{Collector, LocalHandle};

use crate::sync::Padded;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// The rounds that ripen a ticket when no thread is pinned: for an earlier marker, and for its own.
const ROUNDS: u64 = 6;
/// The collector ends at most eight of its bags in a round, and a round can add one.
const BAGS_IN_A_ROUND: u64 = 4;

struct Tickets {
    issued: AtomicU64,
    /// The number of the last marker. While that one is under way no other is posted, so a long pin
    /// builds up no backlog. Relaxed throughout: it only saves work.
    marked: AtomicU64,
    ripe: AtomicU64,
    /// Each thread that exits leaves the collector a bag, which delays later markers. These count the
    /// exits, and those that came before the last marker to arrive. Relaxed: they are only advice.
    exits: AtomicU64,
    exits_passed: AtomicU64,
}

impl Tickets {
    crate::const_unless_loom! {
        fn new() -> Self {
            Self {
                issued: AtomicU64::new(0),
                marked: AtomicU64::new(0),
                ripe: AtomicU64::new(0),
                exits: AtomicU64::new(0),
                exits_passed: AtomicU64::new(0),
            }
        }
    }
}

#[cfg(not(loom))]
static TICKETS: Padded<Tickets> = Padded(Tickets::new());

#[cfg(not(loom))]
fn register() -> LocalHandle {
    static COLLECTOR: std::sync::OnceLock<Collector> = std::sync::OnceLock::new();
    COLLECTOR.get_or_init(Collector::new).register()
}

// Loom drops an execution's statics in a random order, and the end of the collector runs its markers and
// takes steps that must repeat exactly. So the tickets are leaked, and only participants own the collector.
#[cfg(loom)]
loom::lazy_static! {
    static ref TICKETS: &'static Padded<Tickets> = Box::leak(Box::new(Padded(Tickets::new())));
    static ref COLLECTOR: Cell<Option<*const Collector>> = Cell::new(None);
}

#[cfg(loom)]
fn register() -> LocalHandle {
    // SAFETY: the first participant's handle keeps it in place until the execution is over.
    let shared = COLLECTOR.get().map(|collector| unsafe { &*collector });
    let handle = shared.map_or_else(|| Collector::new().register(), Collector::register);
    COLLECTOR.set(COLLECTOR.get().or(Some(handle.collector())));
    handle
}

/// A ticket for all that this thread has unlinked, or has seen unlinked.
pub(super) fn issue() -> u64 {
    // AcqRel: pairs with `issued`, so that the unlinks come before any marker that covers them.
    TICKETS.issued.fetch_add(1, AcqRel) + 1
}

/// The last ticket. What has one up to this is out of this thread's reach from now on.
pub(super) fn issued() -> u64 {
    // Acquire: pairs with `issue`.
    TICKETS.issued.load(Acquire)
}

/// The last ticket that is ripe.
pub(super) fn ripe() -> u64 {
    // Acquire: pairs with the marker, whose thread has seen each earlier pin end.
    TICKETS.ripe.load(Acquire)
}

/// One thread's place in the collector.
pub(super) struct Participant {
    pin: Cell<Option<crossbeam_epoch::Guard>>,
    handle: LocalHandle,
}

impl Participant {
    pub(super) fn new() -> Self {
        Self { pin: Cell::new(None), handle: register() }
    }

    /// The thread is not pinned yet.
    #[inline(always)]
    pub(super) fn pin(&self) {
        std::mem::forget(self.pin.replace(Some(self.handle.pin())));
    }

    #[inline(always)]
    pub(super) fn unpin(&self) {
        if let Some(pin) = self.pin.take() {
            drop(pin);
        }
    }

    /// Works towards `ticket` for as long as that takes when no thread is pinned.
    pub(super) fn ripen(&self, ticket: u64) {
        let bags = TICKETS.exits.load(Relaxed).saturating_sub(TICKETS.exits_passed.load(Relaxed));
        self.advance(ticket, ROUNDS + bags / BAGS_IN_A_ROUND);
    }

    /// Works towards `ticket` for at most so many rounds.
    pub(super) fn advance(&self, ticket: u64, rounds: u64) {
        for _ in (0..rounds).take_while(|_| ripe() < ticket) {
            let pin = self.handle.pin();
            if TICKETS.marked.load(Relaxed) <= ripe() {
                let (last, exits) = (issued(), TICKETS.exits.load(Relaxed));
                TICKETS.marked.store(last, Relaxed);
                let tickets: &'static Tickets = &TICKETS;
                pin.defer(move || {
                    tickets.exits_passed.store(exits, Relaxed);
                    // Release: pairs with `ripe`.
                    tickets.ripe.fetch_max(last, Release);
                });
            }
            pin.flush();
        }
    }
}

impl Drop for Participant {
    fn drop(&mut self) {
        // Under loom the execution is over, and its statics are gone.
        if !cfg!(loom) {
            TICKETS.exits.fetch_add(1, Relaxed);
        }
    }
}
