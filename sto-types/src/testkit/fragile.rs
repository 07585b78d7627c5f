//! A value that panics on demand, and the books that show it is dropped exactly once.
//!
//! The books are global and go by serial number, so that they follow no pointer in a value that has
//! been freed, and because a replaced value may be dropped on another test's thread.

use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::resume_unwind;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use sto_core::{Backoff, pinned, reclaim};

/// The serial number of a value that has been dropped.
const DROPPED: u64 = 0;
/// How many collections a value must survive to count as leaked. They take two seconds or more.
const ROUNDS: u64 = 64;

/// Relaxed: numbers need only differ.
static SERIALS: AtomicU64 = AtomicU64::new(1);
/// The ledger and serial number of each live value.
static LIVE: [Mutex<BTreeSet<(Ledger, u64)>>; 32] = [const { Mutex::new(BTreeSet::new()) }; 32];
/// Misuses, kept because the panic that reports one is lost if a thread is exiting or unwinding.
static FAULTS: Mutex<Vec<(Ledger, &str)>> = Mutex::new(Vec::new());

thread_local! {
    static CURRENT: Cell<Ledger> = const { Cell::new(Ledger(0)) };
    static FUSE: Cell<Option<Fuse>> = const { Cell::new(None) };
}

/// What is to happen in a later call on one of this thread's values.
#[derive(Clone, Copy)]
pub(super) struct Fuse {
    /// How many calls pass first.
    pub(super) calls: u64,
    /// Whether a destructor counts as a call.
    pub(super) drops: bool,
    pub(super) action: fn(),
}

impl Fuse {
    /// Makes a call of `Clone`, `Hash`, `Eq` or `Ord` panic, after `calls` others.
    pub(super) fn panic_after(calls: u64) -> Self {
        Self { calls, drops: false, action: || resume_unwind(Box::new(Injected)) }
    }

    pub(super) fn light(self) {
        FUSE.set(Some(self));
    }

    /// Withdraws the thread's fuse, and says whether it had burnt down.
    pub(super) fn put_out() -> bool {
        FUSE.take().is_none()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The payload of a panic that the kit caused.
pub(super) struct Injected;

/// Names the values that one check has made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ledger(u64);

impl Ledger {
    pub(super) fn new() -> Self {
        Self(SERIALS.fetch_add(1, Relaxed))
    }

    pub(super) fn current() -> Self {
        CURRENT.get()
    }

    /// Runs `f`, and enters here the values that it makes.
    pub(super) fn record<R>(self, f: impl FnOnce() -> R) -> R {
        struct Restore(Ledger);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        let _restore = Restore(CURRENT.replace(self));
        f()
    }

    /// Waits for the values to be dropped, and panics if one never is or was misused.
    pub(super) fn close(self) {
        let live_in =
            |shard: &Mutex<BTreeSet<_>>| lock(shard).range((self, 0)..=(self, u64::MAX)).count();
        for round in 0.. {
            let live: usize = LIVE.iter().map(live_in).sum();
            let fault = lock(&FAULTS).iter().find(|fault| fault.0 == self).map(|fault| fault.1);
            match fault {
                Some(fault) => panic!("{fault}"),
                None if live == 0 => return,
                None => assert!(round < ROUNDS, "{live} `Fragile` values were leaked"),
            }
            outlast_pins();
            // Another thread may have taken over an exited thread's garbage, and not be running.
            std::thread::sleep(Duration::from_millis(round));
        }
    }
}

/// Reclaims until every thread that is pinned now has unpinned.
fn outlast_pins() {
    let (marker, mut backoff) = (Arc::new(()), Backoff::new());
    pinned(|guard| guard.drop_later(marker.clone()));
    while Arc::strong_count(&marker) > 1 {
        backoff.snooze();
        reclaim();
    }
}

/// A number to use as a key or a value, which shows whether a datatype handles them with care.
///
/// The [`Battery`](super::Battery) makes its `Clone`, `Hash`, `Eq`, `Ord` and `Drop` panic, at each
/// call in turn, and fails if one is leaked, dropped twice or used after its drop. Keep it out of
/// models, operations and outputs.
///
/// ```
/// use sto_types::testkit::Fragile;
///
/// assert!(Fragile::new(1) < Fragile::new(2));
/// assert_eq!(Fragile::new(7).clone().get(), 7);
/// ```
pub struct Fragile {
    number: u64,
    ledger: Ledger,
    serial: u64,
}

impl Fragile {
    /// A value that compares and hashes as `number` does.
    pub fn new(number: u64) -> Self {
        Self::enter(number, Ledger::current())
    }

    /// The number. The kit injects no panic here.
    pub fn get(&self) -> u64 {
        if self.serial == DROPPED {
            self.report("a `Fragile` was used after its drop");
        }
        self.number
    }

    fn enter(number: u64, ledger: Ledger) -> Self {
        let value = Self { number, ledger, serial: SERIALS.fetch_add(1, Relaxed) };
        value.shard().insert((ledger, value.serial));
        value
    }

    fn shard(&self) -> MutexGuard<'static, BTreeSet<(Ledger, u64)>> {
        lock(&LIVE[self.serial as usize % LIVE.len()])
    }

    #[cold]
    fn report(&self, fault: &'static str) {
        lock(&FAULTS).extend([(self.ledger, fault), (Ledger::current(), fault)]);
        assert!(std::thread::panicking(), "{fault}");
    }

    /// Counts a call of user code other than a destructor.
    fn call(&self) -> &Self {
        super::count_steps(1);
        self.burn(false);
        self
    }

    /// Shortens the fuse, and does what it says if it has burnt down.
    fn burn(&self, dropping: bool) {
        if let Some(fuse) = FUSE.get()
            && (fuse.drops || !dropping)
            && self.ledger == Ledger::current()
            && !std::thread::panicking()
        {
            FUSE.set(fuse.calls.checked_sub(1).map(|calls| Fuse { calls, ..fuse }));
            if fuse.calls == 0 {
                (fuse.action)();
            }
        }
    }
}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        Self::enter(self.call().get(), self.ledger)
    }
}

impl Hash for Fragile {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.call().get().hash(state);
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        self.call().get() == other.get()
    }
}

impl Eq for Fragile {}

impl PartialOrd for Fragile {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Fragile {
    fn cmp(&self, other: &Self) -> Ordering {
        self.call().get().cmp(&other.get())
    }
}

impl Drop for Fragile {
    fn drop(&mut self) {
        if !self.shard().remove(&(self.ledger, self.serial)) {
            return self.report("a `Fragile` was dropped twice");
        }
        self.serial = DROPPED;
        // Keeps the store, which only a faulty datatype can see.
        std::hint::black_box(self).burn(true);
    }
}

impl fmt::Debug for Fragile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}
